"""Write a fit as one NetCDF file. docs/saved-fits.md states the format, and `loading` reads it.

Every later release must open these files. So nothing is stored by its position in theta, and a
change that an earlier release would misread needs a new FORMAT_VERSION.
"""

import hashlib
import json
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from bayes_mgarch import __version__
from bayes_mgarch.api.storage import custom_classes, stored_index
from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.core.simulation.ensemble import Ensemble
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.inference.mle.estimate import Estimate
from bayes_mgarch.inference.sampling.draws import Draws, draw_groups
from bayes_mgarch.parts.priors import Prior
from bayes_mgarch.support.labels import as_coordinate
from bayes_mgarch.support.notes import recorded
from bayes_mgarch.support.writing import PathLike, write_atomically

FORMAT = "bayes-mgarch fit"
FORMAT_VERSION = 2
# The file ends with this and the SHA-256 of all before it, past the end that HDF5 knows of. HDF5
# does not notice a changed byte in most places, and may crash on one in others.
SEAL = b"\nbayes-mgarch sha256 "
# An array of fewer values gains less from compression than HDF5's bookkeeping costs.
_COMPRESSED_FROM = 1000

type Groups = dict[str, xr.Dataset]


def seal(content: bytes | memoryview) -> bytes:
    return SEAL + hashlib.sha256(content).hexdigest().encode()


def plain_prior(prior: Prior) -> dict[str, Any]:
    """The prior as data fit for JSON."""
    plain = {"family": prior.family, "arguments": prior.arguments}
    across = prior._across and plain_prior(prior._across)
    extras = {"across": across, "plus": prior._plus, "over": prior._over}
    return plain | {name: value for name, value in extras.items() if value}


def _model(problem: Problem) -> dict[str, Any]:
    spec, names = problem.spec, problem.data.series
    defaults = []
    for choice in problem.choices:
        if choice.standardised:
            name, places = choice.parameter.name, choice.parameter.series
            series = places and [names[i] for i in places]
            defaults.append({"parameter": name, "series": series, **plain_prior(choice.prior)})
    return {
        "mean": spec.mean.to_dict(),
        "volatility": spec.volatility.to_dict(),
        "dist": spec.dist.to_dict(),
        "presample": spec.rule,
        "first_covariance": problem.first_covariance,
        "priors": {name: plain_prior(prior) for name, prior in problem.priors.items()},
        "default_priors": defaults,
        "centred_priors": not problem.has_uncentred_priors,
    }


def _data(data: Observations) -> tuple[dict[str, Any], Groups]:
    time = as_coordinate(data.index)

    def table(name: str, values: np.ndarray, dim: str) -> xr.DataArray:
        coords = {"time": time, dim: data.coords[dim]}
        return xr.DataArray(values.T, coords, ("time", dim), name)

    regressors = [
        table("exog", data.exog, "regressor"),
        table("variance_exog", data.variance_exog, "variance_regressor"),
    ]
    arrays: dict[str, np.ndarray] = {}
    record: dict[str, Any] = {
        "estimation_rows": data.estimation_rows,
        "index": stored_index.pack(data.index, arrays),
    }
    if data.source is not None:
        record["source"] = asdict(data.source)
    return record, {
        "observed_data": table("y", data.y, "series").to_dataset(),
        "constant_data": xr.Dataset({x.name: x for x in regressors if x.size}),
        "index": xr.Dataset({name: (f"{name}_row", x) for name, x in arrays.items()}),
    }


def _point(problem: Problem, estimate: Estimate) -> tuple[dict[str, Any], Groups]:
    labels = problem.labels[problem.free]
    flags = np.array(estimate.flags, dtype=object)
    variables = {"std_err": ("parameter", estimate.std_err), "flag": ("parameter", flags)}
    errors = xr.Dataset(variables, {"parameter": labels})
    if estimate.covariance is not None:
        dims = ("parameter", "other_parameter")
        errors["covariance"] = xr.DataArray(estimate.covariance, dict.fromkeys(dims, labels), dims)
    names = ("method", "cov", "converged", "gradient", "history", "notes", "composite", "shrink")
    return {name: getattr(estimate, name) for name in names}, {
        "estimates": problem.layout.dataset(estimate.theta[None], problem.data.coords, {}),
        "errors": errors if len(labels) else xr.Dataset(),
    }


def _sampled(draws: Draws) -> dict[str, Any]:
    method, settings = "nuts", asdict(draws.settings)
    if not draws.statistics:
        method, settings = "given", {name: settings[name] for name in ("draws", "chains")}
    return {
        "method": method,
        "settings": settings,
        "notes": draws.notes,
        "failures": draws.failures,
        "two_step": draws.two_step,
    }


def save(problem: Problem, result: Estimate | Draws, path: PathLike) -> None:
    """Write a fit of the joint engine."""
    if isinstance(result, Draws):
        results, groups = _sampled(result), draw_groups(Ensemble.of(problem, result.theta), result)
    else:
        results, groups = _point(problem, result)
    custom = custom_classes.record(problem, result.theta)
    write(path, (FORMAT, FORMAT_VERSION), problem, results, groups, custom)


def write(
    path: PathLike,
    kind: tuple[str, int],
    problem: Problem,
    results: dict[str, Any],
    groups: Groups,
    custom: dict[str, Any],
) -> None:
    """Write the problem, and a result's record and groups. `kind` is the format and its version."""
    data, tables = _data(problem.data)
    if problem.fixed is not None:
        tables["fixed"] = problem.layout.dataset(problem.fixed[None], problem.data.coords, {})
    groups = {name: group for name, group in (groups | tables).items() if group.data_vars}
    results = results | recorded(results["notes"])
    records = {"model": _model(problem) | custom, "data": data, "results": results}
    attributes = {
        "format": kind[0],
        "format_version": kind[1],
        "library_version": __version__,
        **{name: json.dumps(x, default=lambda x: x.tolist()) for name, x in records.items()},
    }
    for group in groups.values():
        for variable in group.variables.values():
            if variable.size >= _COMPRESSED_FROM and variable.dtype.kind not in "OU":
                variable.encoding = {"zlib": True, "complevel": 1, "shuffle": True}
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=attributes), **groups})
    content = tree.to_netcdf(engine="h5netcdf")
    write_atomically(path, content, seal(content))
