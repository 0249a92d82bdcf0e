"""A panel's fit as one NetCDF file, which is laid out and sealed as other fits are."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import xarray as xr

from bayes_mgarch import __version__
from bayes_mgarch.panel.estimate import Result
from bayes_mgarch.panel.problem import Panel, PanelSpecification
from bayes_mgarch.parts.copula import Copula  # noqa: F401 (a part is known by name once imported)
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.storage import loading, saving
from bayes_mgarch.support import findings
from bayes_mgarch.support.writing import PathLike, write_atomically

FORMAT, FORMAT_VERSION = "bayes-mgarch panel fit", 1
_RECORDED = ("method", "composite", "shrink", "converged", "notes")
_PAIR = ("series", "other")


def save(panel: Panel, result: Result, path: PathLike) -> None:
    layout, coords = panel.layout, panel.data.coords
    lead = {
        x: np.arange(n) for x, n in zip(("chain", "draw"), result.theta.shape[:-1], strict=False)
    }
    data, groups = saving._data(panel.data)
    groups["parameters"] = layout.dataset(result.theta.reshape(-1, layout.size), coords, lead)
    groups["fixed"] = layout.dataset(panel.held[None], coords, {})
    groups["corr"] = xr.Dataset({"corr": (("sample", *_PAIR), result.targets)})
    for name, matrix in (("std_err", result.target_std_err), ("fixed", panel.target)):
        if matrix is not None:
            groups["corr"][name] = _PAIR, matrix
    if result.table is not None and len(result.table):
        columns = {name: ("parameter", x.to_numpy()) for name, x in result.table.items()}
        groups["table"] = xr.Dataset(columns, {"parameter": panel.labels[panel.free]})
    records = {
        "model": saving._model(panel),
        "data": data,
        "results": {name: getattr(result, name) for name in _RECORDED}
        | {"findings": findings.recorded(result.notes)},
    }
    attributes = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "library_version": __version__,
    }
    attributes |= {name: json.dumps(x, default=lambda x: x.tolist()) for name, x in records.items()}
    groups = {name: group for name, group in groups.items() if group.data_vars}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    content = tree.to_netcdf(engine="h5netcdf")
    write_atomically(path, content, saving.seal(content))


def _panel(tree: xr.DataTree) -> Panel:
    model, record = (json.loads(tree.attrs[name]) for name in ("model", "data"))
    y = tree["observed_data"]["y"]
    with_gaps = y.transpose("series", "time").to_numpy().copy()
    y.data = np.nan_to_num(y.data, posinf=np.inf, neginf=-np.inf)
    data = replace(loading._observations(tree, record), y=with_gaps)
    kinds = {"mean": Mean, "volatility": Volatility, "dist": Innovation}
    mean, volatility, dist = (loading._part(model[name], kind) for name, kind in kinds.items())
    spec = PanelSpecification(mean, volatility, dist, data.sizes, model["presample"])
    spec.check()
    priors = {name: loading._prior(plain) for name, plain in model["priors"].items()}
    first = model["first_covariance"] and np.array(model["first_covariance"], dtype=float)
    target = tree["corr"]["fixed"].to_numpy() if "fixed" in tree["corr"].data_vars else None
    panel = Panel(spec, data, None, priors, first, target=target)
    return replace(panel, fixed=loading._theta(tree["fixed"], panel))


def _result(tree: xr.DataTree, panel: Panel) -> Result:
    record, corr = json.loads(tree.attrs["results"]), tree["corr"].data_vars
    lead = ("chain", "draw") if record["method"] == "cut" else ()
    targets, table = corr["corr"].to_numpy(), None
    loading._require(targets.shape[1:] == (panel.k, panel.k), "corr has the wrong shape")
    if "table" in tree:
        table = tree["table"].to_dataset().to_dataframe().loc[panel.labels[panel.free]]
    record["notes"] = findings.restored(record["notes"], record.get("findings", {}))
    return Result(
        theta=loading._theta(tree["parameters"], panel, *lead),
        targets=targets,
        table=table if table is None else table.rename_axis(None),
        target_std_err=corr["std_err"].to_numpy() if "std_err" in corr else None,
        **{name: record[name] for name in _RECORDED},
    )


def read_panel(path: PathLike) -> tuple[Panel, Result] | None:
    """What `save` was given; None if the file holds something else."""
    tree = loading._opened(Path(path).expanduser())
    if str(tree.attrs.get("format")) != FORMAT:
        return None
    if tree.attrs.get("format_version") != FORMAT_VERSION:
        raise ValueError(
            f"{path} is in a format that this release ({__version__}) does not read. Upgrade with: "
            "pip install --upgrade bayes-mgarch"
        )
    try:
        panel = _panel(tree)
        return panel, _result(tree, panel)
    except (ValueError, LookupError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path} is damaged, or holds what this release does not know: {error}. Use another "
            "copy, or fit the model again."
        ) from error
