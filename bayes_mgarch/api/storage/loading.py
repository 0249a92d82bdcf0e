"""Read a saved fit. The file holds numbers and names, and each name is checked before use."""

import json
import pkgutil
from collections.abc import Mapping
from dataclasses import replace
from importlib import import_module
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch import parts
from bayes_mgarch.api.storage import custom_classes, stored_index
from bayes_mgarch.api.storage.opening import reading, require
from bayes_mgarch.api.storage.saving import FORMAT, FORMAT_VERSION
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.parameters import persistence
from bayes_mgarch.data.observations import Observations, Source
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.parts.base import Part
from bayes_mgarch.parts.innovations import Innovation
from bayes_mgarch.parts.mean import Mean
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.parts.specification import RULES, Specification
from bayes_mgarch.parts.volatility.base import Volatility
from bayes_mgarch.support.notes import restored


def read_fit(path: Path, tree: xr.DataTree, custom: Any) -> tuple[Problem, Estimate | Draws]:
    """The problem and the result that were saved. `custom` holds the user's own classes."""
    if str(tree.attrs.get("format")) != FORMAT:
        raise ValueError(f"{path} is a NetCDF file, but not a fit that save() wrote.")
    with reading(path, tree, FORMAT_VERSION):
        model, results = (json.loads(tree.attrs[x]) for x in ("model", "results"))
        problem = read_problem(tree, Problem, Specification, custom)
        read = _draws if results["method"] in ("nuts", "given") else _estimate
        result = read(tree, problem, results)
        custom_classes.check_unchanged(problem, result.theta, model.get("custom"))
        return problem, result


def _observations(tree: xr.DataTree, record: dict[str, Any], gaps: bool) -> Observations:
    def variables(group: str) -> Mapping[Any, Any]:
        return tree[group].data_vars if group in tree else {}

    index = stored_index.unpack(record["index"], {n: x.data for n, x in variables("index").items()})

    def table(array: Any, dim: str) -> tuple[np.ndarray, tuple[str, ...]]:
        if array is None:
            return np.empty((0, len(index))), ()
        values = np.ascontiguousarray(array.transpose(dim, "time"), dtype=float)
        require(values.shape[1] == len(index), f"{array.name} and its index differ in length")
        is_gap = np.isnan(values) & (gaps and dim == "series")
        require((np.isfinite(values) | is_gap).all(), f"{array.name} has missing values")
        return values, tuple(map(str, array[dim].data))

    y, series = table(tree["observed_data"]["y"], "series")
    constant, rows = variables("constant_data"), record["estimation_rows"]
    exog, regressors = table(constant.get("exog"), "regressor")
    variance_exog, others = table(constant.get("variance_exog"), "variance_regressor")
    require(isinstance(rows, int) and 0 < rows <= len(index), "the number of observations is wrong")
    source = Source(**record["source"]) if "source" in record else None
    return Observations(y, exog, variance_exog, index, series, regressors, others, rows, source)


def _part(plain: Any, kind: type, custom: Any = None) -> Any:
    try:
        part = Part.from_dict(plain, lambda saved: custom_classes.instance(saved, custom))
    except KeyError as error:
        raise ValueError(f"there is no part of a model named {error}") from None
    require(isinstance(part, kind), f"{part!r} is not a {kind.__name__.lower()}")
    return part


def _prior(plain: dict[str, Any]) -> Prior:
    across = _prior(plain["across"]) if "across" in plain else None
    prior = Prior(plain["family"], **plain["arguments"])
    return prior._with(across, plain.get("plus"), plain.get("over"))


def read_problem[P: Problem](
    tree: xr.DataTree, kind: type[P], specification: type[Specification], custom: Any = None
) -> P:
    """The model on its data, in these classes. A plain `Problem` may have no gaps."""
    model, record = (json.loads(tree.attrs[name]) for name in ("model", "data"))
    data = _observations(tree, record, gaps=kind is not Problem)
    # A part is known by name once its module has been imported.
    for module in pkgutil.walk_packages(parts.__path__, f"{parts.__name__}."):
        import_module(module.name)
    rule, k = model["presample"], len(data.series)
    require(rule in (*RULES, "given"), f"there is no presample rule {rule!r}")
    spec = specification(
        _part(model["mean"], Mean),
        _part(model["volatility"], Volatility, custom),
        _part(model["dist"], Innovation, custom),
        data.sizes,
        rule,
    )
    spec.check()
    custom_classes.check_parameters(spec, model.get("custom"))
    first = np.reshape(model["first_covariance"], (k, k)).astype(float) if rule == "given" else None
    priors = {name: _prior(plain) for name, plain in model["priors"].items()}
    problem = kind(spec, data, None, priors, first)
    others = {*problem.labels, *persistence.names_of(data.series)}
    problem.layout.check_names(priors.keys() - others, "a prior")
    if "fixed" in tree:
        problem = replace(problem, fixed=read_theta(tree["fixed"], problem))
    return _with_saved_defaults(problem, model)


def _with_saved_defaults[P: Problem](problem: P, model: dict[str, Any]) -> P:
    """The problem with the default priors that it was fitted under, where today's differ."""
    spec, data, priors = problem.spec, problem.data, problem.priors
    present = {(spec, c.parameter.name, c.parameter.series): c.prior for c in problem.choices}
    earlier = {}
    for plain in model["default_priors"]:
        series = plain["series"] and tuple(map(data.series.index, plain["series"]))
        if present[key := (spec, plain["parameter"], series)] != _prior(plain):
            earlier[key] = _prior(plain)
    for prior in {*priors.values(), *earlier.values()}:
        if not prior.is_flat:
            prior.check()
    return replace(problem, earlier=earlier, has_uncentred_priors=not model.get("centred_priors"))


def in_order(array: Any, coords: Mapping[str, Any], *lead: str) -> np.ndarray:
    """The values, with their axes and labels as this release orders them."""
    for dim, labels in coords.items():
        saved = pd.Index(array[dim].data)
        if list(saved) != list(labels):
            require(sorted(saved) == sorted(labels), f"{array.name} has other labels for {dim}")
            array = array.isel({dim: saved.get_indexer(labels)})
    return array.transpose(*lead, *coords).to_numpy()


def read_theta(group: Any, problem: Problem, *lead: str) -> np.ndarray:
    """Theta (*lead, entry), from a group that holds the parameter arrays by name."""
    layout, shape = problem.layout, tuple(group.sizes[dim] for dim in lead)
    layout.check_names(group.data_vars, group.name)
    theta = np.empty((*shape, layout.size))
    for name, entries in layout.index.items():
        values = in_order(group[name], layout.coords_of(name, problem.data.coords), *lead)
        theta[..., entries.ravel()] = values.reshape(*shape, entries.size)
    require(group.name == "fixed" or np.isfinite(theta).all(), "a parameter has no value")
    return theta


def _estimate(tree: xr.DataTree, problem: Problem, results: dict[str, Any]) -> Estimate:
    method, labels = results["method"], problem.labels[problem.free]
    require(method in ("mle", "map", "two-step", "fixed"), f"there is no method {method!r}")
    std_err, covariance, flags = np.empty(0), None, []
    if len(labels):
        errors, axis = tree["errors"], {"parameter": labels}
        std_err = in_order(errors["std_err"], axis).astype(float)
        flags = [str(flag) for flag in in_order(errors["flag"], axis)]
        if "covariance" in errors:
            covariance = in_order(errors["covariance"], axis | {"other_parameter": labels})
    return Estimate(
        read_theta(tree["estimates"], problem) if problem.layout.size else np.empty(0),
        method,
        str(results["cov"]),
        std_err,
        covariance,
        flags,
        bool(results["converged"]),
        float(results["gradient"]),
        [(str(step), float(a), float(b), float(c)) for step, a, b, c in results["history"]],
        restored(results),
        # Version 0.2.0 kept these two options only as words in the name of the standard errors.
        composite=bool(results.get("composite", "composite" in results["cov"])),
        shrink=bool(results.get("shrink", "shrunk" in results["cov"])),
    )


def _draws(tree: xr.DataTree, problem: Problem, results: dict[str, Any]) -> Draws:
    theta = read_theta(tree["posterior"], problem, "chain", "draw")
    settings = Settings(**results["settings"])
    is_ours = results["method"] == "nuts"
    reported = tree["sample_stats"].data_vars if is_ours or "sample_stats" in tree else {}
    statistics = {str(name): in_order(x, {}, "chain", "draw") for name, x in reported.items()}
    checked = ("diverging", "reached_max_treedepth") if is_ours else statistics
    shapes = {theta.shape[:2], *(statistics[name].shape for name in checked)}
    require(shapes == {(settings.chains, settings.draws)}, "some draws are missing")
    notes = restored(results)
    failures = [str(x) for x in results.get("failures", [])]
    if not is_ours:
        # Version 0.2.0 had no such field, and reported this statistic for two steps alone.
        two_step = bool(results.get("two_step", "step_two_ess" in statistics))
        return Draws(theta, {}, settings, notes, failures, foreign=statistics, two_step=two_step)
    return Draws(theta, statistics, settings, notes, failures)
