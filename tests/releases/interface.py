"""The public names, arguments and flags of whichever bayes_mgarch is imported, as plain data."""

import argparse
import inspect
import warnings

import bayes_mgarch as bm
from bayes_mgarch.cli.arguments import build_parser
from bayes_mgarch.files.series import read_returns  # the manual gave this path


def arguments(function):
    """Each argument's name, kind and default, in order."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _attributes(owner, names):
    """The arguments of each attribute that is called, and None for each that is read."""
    found = {}
    for name in names:
        static = inspect.getattr_static(owner, name, None)
        is_method = inspect.isfunction(static) and not inspect.ismodule(owner)
        is_export = inspect.ismodule(owner) and callable(getattr(owner, name))
        found[name] = None
        if is_method or (is_export and name not in _NOT_BUILT_BY_USERS):
            found[name] = arguments(getattr(owner, name))
    return found


_NOT_BUILT_BY_USERS = {"PointFit", "Posterior", "Forecast", "Backtest", "Fits"}
_NOT_BUILT_BY_USERS |= {"DataWarning", "FitWarning", "UndefinedError"}
_NOT_BUILT_BY_USERS |= {"PanelFit", "PanelPosterior", "PanelForecast"}
_NOT_BUILT_BY_USERS |= {"Selection", "EstimatesTable", "Connectedness"}


def _results(folder):
    """One of each kind of object that public calls return, under a name for it."""
    point, posterior = bm.load(folder / "garch_t.nc"), bm.load(folder / "gjr_posterior.nc")
    panel, two = bm.load(folder / "copula_with_gaps.nc"), bm.load(folder / "var_ccc_spillover.nc")
    y = point.data
    given = bm.Model(y, volatility=bm.ConstantCovariance(), fixed={"mu": 0.0, "omega": 0.2})
    return {
        "Model": given,
        "PointFit": point,
        "Posterior": posterior,
        "Forecast": point.forecast(),
        "PanelFit": panel,
        "PanelPosterior": bm.load(folder / "cut_posterior.nc"),
        "PanelForecast": panel.forecast(),
        "Selection": bm.select(y, volatility=[bm.GARCH(), bm.GJR()]),
        "EstimatesTable": bm.estimates_table({"GARCH": point}),
        "Connectedness": two.connectedness(),
        "Backtest": bm.backtest(given, 200, refit_every=200),
        "Fits": bm.fit_many(y, volatility=bm.ConstantCovariance()),
        "Summary": point.summary(),
        "Description": bm.describe(y),
        "TestResult": bm.statistics.ljung_box(y),
        "Prior": bm.Prior("Flat"),
    }


def python_interface(folder):
    modules = {"bm": bm, "plots": bm.plots, "statistics": bm.statistics}
    found = {name: _attributes(module, module.__all__) for name, module in modules.items()}
    found["datasets"] = _attributes(bm.datasets, ["ecb_rates"])
    found["files.series"] = {"read_returns": arguments(read_returns)}
    with warnings.catch_warnings(action="ignore", category=bm.FitWarning):  # of the short chains
        for name, result in _results(folder).items():
            found[name] = _attributes(result, [x for x in dir(result) if not x.startswith("_")])
    return found


def _flags(parser):
    flags = {}
    for action in parser._actions:
        if not isinstance(action, argparse._SubParsersAction):
            for name in action.option_strings or [action.metavar]:
                flags[name] = {
                    "action": type(action).__name__,
                    "nargs": action.nargs,
                    "const": action.const,
                    "default": action.default,
                    "required": action.required,
                    "choices": action.choices and list(action.choices),
                }
    return flags


def command_line():
    parser = build_parser()
    (commands,) = (x for x in parser._actions if isinstance(x, argparse._SubParsersAction))
    return {name: _flags(each) for name, each in {"": parser, **commands.choices}.items()}
