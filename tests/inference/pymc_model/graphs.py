"""Small models, and their PyMC graphs run without compiling."""

from functools import cache

import numpy as np
import pytensor
from variants import VARIANTS, allowing

from bayes_mgarch.core.likelihood.density import log_density

PLAIN = pytensor.compile.mode.Mode(linker="py", optimizer=None)
# For PyMC's forward sampling, whose graphs need a few rewrites.
UNCOMPILED = {"compile_kwargs": {"mode": "FAST_COMPILE"}}


@cache
def small_model(name):
    with allowing("sample is short"):
        return VARIANTS[name].model(VARIANTS[name].simulate(150))


@cache
def in_pymc(name):
    return small_model(name).to_pymc()


def function_of_values(model, outputs):
    """Of one vector that holds all of a PyMC model's unconstrained values."""
    inputs = model.value_vars
    with pytensor.config.change_flags(cxx="", mode=PLAIN):
        function = pytensor.function(inputs, outputs, mode=PLAIN, on_unused_input="ignore")
    ends = np.cumsum([x.type.shape[0] for x in inputs])
    return lambda u: function(*np.split(u, ends[:-1]))


def named_values(model, names):
    return model.replace_rvs_by_values([model[name] for name in names])


def draws_near_the_mode(name, chains=2, draws=6):
    """Arrays (chain, draw, ...) by name."""
    problem, model = small_model(name)._problem, in_pymc(name)
    names = list(problem.layout.index)
    values = function_of_values(model, named_values(model, names))
    u = 0.3 * np.random.default_rng(0).standard_normal((chains * draws, problem.transform.size))
    by_name = zip(names, zip(*map(values, u), strict=True), strict=True)
    return {name: np.reshape(x, (chains, draws, *np.shape(x[0]))) for name, x in by_name}


def check_density(problem, model):
    """Up to a constant, PyMC's log density is the engine's: of the parameters, and of the
    coordinates once each side's Jacobian, here by differences, is taken out."""
    layout, size = problem.layout, problem.transform.size
    hidden = [x.name for x in model.free_RVs if x.name.endswith("_terms")]
    values = function_of_values(model, named_values(model, [*layout.index, *hidden]))
    densities = function_of_values(model, [model.logp(jacobian=False), model.logp()])
    engines = [log_density(problem, volume) for volume in (False, True)]

    def coordinates(u):
        found = dict(zip([*layout.index, *hidden], values(u), strict=True))
        theta = np.concatenate([found[name].ravel() for name in layout.index])
        if not hidden:
            return problem.coordinates(theta)
        v, standardised = np.empty(size), problem.units.standardise(theta)
        for constraint, place in problem.transform.places.items():
            terms = f"{problem.labels[constraint.entries[0]].partition('[')[0]}_terms"
            point = found[terms] if terms in found else constraint.point(standardised)
            v[place] = constraint.transform.inverse(point, 0.0)
        return v

    gaps = []
    for u in 0.5 * np.random.default_rng(1).standard_normal((3, size)):
        v = coordinates(u)
        slopes = [(coordinates(u + h) - coordinates(u - h)) / 2e-5 for h in 1e-5 * np.eye(size)]
        plain, with_volume = (float(engine(v)[0]) for engine in engines)
        gaps.append(np.array(densities(u)) - [plain, with_volume + np.linalg.slogdet(slopes)[1]])
    assert np.isfinite(gaps).all()
    assert np.ptp(gaps, axis=0)[0] < 1e-7
    assert np.ptp(gaps, axis=0)[1] < 1e-5
