"""A panel's fit as one NetCDF file, which holds its model and data as other saved fits do.

Every later release must open these files, so nothing in them is stored by position alone.
"""

import json
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.api.storage import custom_classes
from bayes_mgarch.api.storage.loading import in_order, read_problem, read_theta
from bayes_mgarch.api.storage.opening import reading, require
from bayes_mgarch.api.storage.saving import write
from bayes_mgarch.core.panel.engine import PanelEngine
from bayes_mgarch.core.panel.problem import Panel, PanelSpecification
from bayes_mgarch.inference.sampling.draws import Settings
from bayes_mgarch.inference.two_step.estimate import Result
from bayes_mgarch.support.notes import restored
from bayes_mgarch.support.writing import PathLike

FORMAT = "bayes-mgarch panel fit"
FORMAT_VERSION = 1
_RECORDED = ("method", "composite", "shrink", "converged", "notes")
_LEAD = "chain", "draw"
_PAIR = "series", "other"
_SCALARS = "parameter", "other_parameter"


def _labels(panel: Panel) -> list[str]:
    """The labels of the estimated scalars, with those of `corr`."""
    return PanelEngine.of(panel, panel.held, np.eye(panel.k)[None]).labels


def save(panel: Panel, result: Result, path: PathLike) -> None:
    layout, names = panel.layout, {dim: list(panel.data.series) for dim in _PAIR}
    lead = {dim: np.arange(n) for dim, n in zip(_LEAD, result.theta.shape[:-1], strict=False)}
    theta = result.theta.reshape(-1, layout.size)
    groups = {
        "parameters": layout.dataset(theta, panel.data.coords, lead),
        "corr": xr.Dataset({"corr": (("sample", *_PAIR), result.targets)}, names),
    }
    for name, matrix in (("std_err", result.target_std_err), ("fixed", panel.target)):
        if matrix is not None:
            groups["corr"][name] = _PAIR, matrix
    if result.table is not None and len(result.table):
        columns = {name: ("parameter", x.to_numpy()) for name, x in result.table.items()}
        groups["table"] = xr.Dataset(columns, {"parameter": panel.labels[panel.free]})
    if result.covariance is not None:
        labels = dict.fromkeys(_SCALARS, _labels(panel))
        groups["errors"] = xr.Dataset({"covariance": (_SCALARS, result.covariance)}, labels)
    record = {name: getattr(result, name) for name in _RECORDED}
    record["settings"] = result.settings and asdict(result.settings)
    custom = custom_classes.record(panel, result.theta)
    write(path, (FORMAT, FORMAT_VERSION), panel, record, groups, custom)


def holds_panel(tree: xr.DataTree) -> bool:
    return str(tree.attrs.get("format")) == FORMAT


def _matrix(tree: xr.DataTree, panel: Panel, name: str, *lead: str) -> np.ndarray:
    return in_order(tree["corr"][name], dict.fromkeys(_PAIR, panel.data.series), *lead)


def _table(tree: xr.DataTree, panel: Panel) -> pd.DataFrame:
    labels = panel.labels[panel.free]
    if not len(labels):
        return pd.DataFrame({"std_err": [], "note": []})
    columns = tree["table"].data_vars.items()
    return pd.DataFrame({name: in_order(x, {"parameter": labels}) for name, x in columns}, labels)


def _result(tree: xr.DataTree, panel: Panel) -> Result:
    record = json.loads(tree.attrs["results"])
    method, targets = record["method"], _matrix(tree, panel, "corr", "sample")
    require(method in ("two-step", "cut", "fixed"), f"there is no method {method!r}")
    require(len(targets) and np.isfinite(targets).all(), "corr has no value")
    record["notes"] = restored(record)
    is_sampled, has_errors = method == "cut", "std_err" in tree["corr"].data_vars
    covariance = None
    if "errors" in tree:
        covariance = in_order(tree["errors"]["covariance"], dict.fromkeys(_SCALARS, _labels(panel)))
    return Result(
        covariance=covariance,
        theta=read_theta(tree["parameters"], panel, *(_LEAD if is_sampled else ())),
        targets=targets,
        table=None if method == "fixed" else _table(tree, panel),
        target_std_err=_matrix(tree, panel, "std_err") if has_errors else None,
        settings=Settings(**record["settings"]) if is_sampled else None,
        **{name: record[name] for name in _RECORDED},
    )


def read_panel(path: Path, tree: xr.DataTree, custom: Any) -> tuple[Panel, Result]:
    """The panel and the result that were saved. `custom` holds the user's own classes."""
    with reading(path, tree, FORMAT_VERSION):
        panel = read_problem(tree, Panel, PanelSpecification, custom)
        if "fixed" in tree["corr"].data_vars:
            panel = replace(panel, target=_matrix(tree, panel, "fixed"))
        result, saved = _result(tree, panel), json.loads(tree.attrs["model"]).get("custom")
        custom_classes.check_unchanged(panel, result.theta, saved)
        return panel, result
