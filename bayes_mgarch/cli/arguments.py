"""The commands and their flags. Each flag is named after the Python argument that it sets."""

import csv
from argparse import (
    Action,
    ArgumentParser,
    ArgumentTypeError,
    BooleanOptionalAction,
    RawDescriptionHelpFormatter,
)
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

from bayes_mgarch import __version__

COMMANDS = ("fit", "describe", "forecast", "update", "compare", "backtest", "report")
_METHODS = ["mle", "map", "two-step", "nuts"]
_EPILOG = """\
examples:
  bayes-mgarch fit                                  DCC-GARCH(1,1)-t on bundled exchange rates
  bayes-mgarch fit prices.csv --report report.html
  bayes-mgarch fit a.csv b.csv --volatility "DCC(GJR)" --save fit.nc
  bayes-mgarch update fit.nc a.csv b.csv
  bayes-mgarch forecast fit.nc --horizon 10 --weights equal

exit codes: 0 done, 2 bad input, 3 done but not converged, 4 a worker died,
            130 interrupted, 143 terminated"""


class _Default(str):
    """Equal to its text, but never the same object as a word that the user has typed."""


# An update takes the saved fit's kind of returns, unless the user names one.
DEFAULT_KIND = _Default("log")


def _whole(least: int) -> Callable[[str], int]:
    """A parser of whole numbers from `least` up to the largest that NumPy holds."""

    def parse(text: str) -> int:
        if not (text.strip().isdecimal() and int(text) >= least):
            raise ArgumentTypeError(f"must be a whole number of at least {least}, not {text!r}")
        if int(text) >= 2**63:
            raise ArgumentTypeError(f"{text} is too large")
        return int(text)

    return parse


def _probability(text: str) -> float:
    with suppress(ValueError):
        if 0 < float(text) < 1:
            return float(text)
    raise ArgumentTypeError(f"must lie between 0 and 1, not {text!r}")


def _names(text: str) -> list[str]:
    """Split the text at each comma that is not inside double quotes."""
    try:
        return next(csv.reader([text], skipinitialspace=True)) or [""]
    except csv.Error:
        raise ArgumentTypeError(f"must be names with commas between, not {text!r}") from None


def _lines(text: str) -> list[range]:
    """Read line numbers and ranges of them, such as 3,10-20."""
    spans = [[*map(_whole(1), part.split("-", 1))] for part in _names(text)]
    return [range(ends[0], ends[-1] + 1) for ends in spans]


# Settings of `add_argument` that many flags share.
_COUNT: dict[str, Any] = {"type": _whole(1), "metavar": "N"}
_ZERO_OR_MORE: dict[str, Any] = {"type": _whole(0), "metavar": "N"}
_SEED: dict[str, Any] = _ZERO_OR_MORE | {"default": 0, "help": "default: 0"}
_PROBABILITY: dict[str, Any] = {"type": _probability, "metavar": "P"}
_SETS_FALSE: dict[str, Any] = {"action": "store_const", "const": False}
_LIST: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "A,B"}


def _data(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("data").add_argument
    add("files", nargs="*", metavar="FILE", help="prices or returns (default: bundled euro rates)")
    add("--columns", **_LIST, help="the series to use, or all")
    add("--values", choices=["prices", "returns"], help="what the files hold (default: guessed)")
    meaning = "how prices become returns (default: log)"
    add("--kind", choices=["log", "simple", "difference"], default=DEFAULT_KIND, help=meaning)
    add("--missing", choices=["drop", "keep"], help="rows with gaps (default: drop)")
    add("--last", **_COUNT, help="use the latest N returns (default: all; bundled rates, 2000)")

    add = parser.add_argument_group("reading, where a file is ambiguous").add_argument
    add("--date-column", metavar="NAME", help="the column of dates")
    add("--no-dates", dest="date_column", **_SETS_FALSE, help="read no dates")
    add("--ticker-column", metavar="NAME", help="in a long table, the column of securities")
    add("--no-tickers", dest="ticker_column", **_SETS_FALSE, help="all rows are of one security")
    add("--dayfirst", action="store_const", const=True, help="01/02 is 1 February")
    add("--monthfirst", dest="dayfirst", **_SETS_FALSE, help="01/02 is 2 January")
    add("--date-format", metavar="FORMAT", help="such as %%d_%%m_%%y")
    add("--timezone", metavar="ZONE", help="the market's zone, such as Asia/Tokyo")
    add("--duplicates", choices=["first", "last"], help="which row of a repeated date to keep")
    add("--decimal", choices=[".", ","], metavar="MARK", help="the decimal mark, . or ,")
    add("--na-values", action="append", metavar="TEXT", help="a mark for no value; may be repeated")
    add("--keep-values", action="append", type=float, metavar="X", help="keep -99.99, say")
    add("--separator", type=lambda x: x.replace(r"\t", "\t"), metavar="CHAR", help=r"\t for a tab")
    add("--encoding", metavar="NAME", help="such as cp932")
    add("--sheet", metavar="NAME", help="a workbook's sheet")
    add("--header-rows", **_ZERO_OR_MORE, help="how many rows above the data hold names")
    add("--names", **_LIST, help="a name for every column of the file, dates included")
    add("--skip-lines", type=_lines, action="extend", metavar="N,N-M", help="lines to leave out")


def _regressor_files(add: Any) -> None:
    for flag, what in (("--exog", "mean"), ("--variance-exog", "variance")):
        add(flag, metavar="FILE", help=f"regressors of the {what}, matched by date, not lagged")
        add(f"{flag}-columns", **_LIST, help="which columns of that file")


def _model(parser: ArgumentParser) -> None:
    notation = "Parts are written as in Python, in any case; empty brackets may be left out."
    add = parser.add_argument_group("model", notation).add_argument
    add("--mean", metavar="PART", help='Constant (default), Zero or "VARMA(ar=1, ma=1)"')
    models = (
        "GARCH (default for one series), GJR, EGARCH, APARCH, DCC (default for more), CCC, "
        'BEKK, VECH, EWMA or ConstantCovariance, with any options: "GARCH(arch=2, garch=0)", '
        '"BEKK(diagonal)", "DCC(GJR, asymmetric=True)", "CCC([GJR, GARCH])", '
        '"CCC(spillover=variances)"'
    )
    add("--volatility", metavar="PART", help=models)
    dists = 'StudentT or t (default), Normal, SkewT, GED or, in two steps, "Copula(SkewT)"'
    add("--dist", metavar="PART", default="t", help=dists)
    _regressor_files(add)
    rules = "sample (default), first, backcast, intercept, or the first variance or covariance"
    add("--presample", default="sample", metavar="RULE", help=rules)
    repeated: dict[str, Any] = {"action": "append", "default": [], "metavar": "NAME=VALUE"}
    add("--prior", **repeated, help='"nu=Gamma(alpha=2, beta=0.1)", nu=flat, or flat for all')
    add("--fixed", **repeated, help='nu=8, "mu[USD]=0" or "mu=[0, nan, 0]"; both may be repeated')


def _sampler(add: Any) -> None:
    add("--draws", **_COUNT, help="draws of each chain (default: 1000)")
    add("--chains", **_COUNT, help="default: 4")
    add("--tune", **_COUNT, help="warm-up draws (default: 500)")
    add("--thin", **_COUNT, help="keep every Nth draw (default: chosen for the model)")
    meaning = "mean acceptance rate (default: chosen for the model)"
    add("--target-accept", **_PROBABILITY, help=meaning)
    add("--max-depth", **_COUNT, help="largest depth of a NUTS tree (default: 10)")
    add("--cores", **_COUNT, help="default: all")
    add("--seed", **_SEED)


def _two_step(add: Any) -> None:
    either = {"action": BooleanOptionalAction}
    add("--composite", **either, help="two-step by pairs of series (default: past 200 series)")
    add("--shrink", **either, help="two-step, with a shrunk target (default: past 200 series)")


def _estimation(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("estimation").add_argument
    add("--method", choices=_METHODS, help="default: mle and nuts, side by side")
    add("--cov", choices=["robust", "hessian", "opg", "information"], help="default: robust")
    add("--optimizer", choices=["auto", "bhhh"], help="default: auto, BHHH and then Newton")
    add("--max-iterations", **_COUNT, help="default: 1000")
    add("--restarts", **_ZERO_OR_MORE, help="more searches, from random starts")
    _two_step(add)
    _sampler(add)


def _risk(add: Any, words: str = "equal") -> None:
    meaning = "probability of the value at risk (default: 0.01)"
    add("--level", **_PROBABILITY, default=0.01, help=meaning)
    forms = f"a portfolio: 0.5,0.5 or USD=1,JPY=-1 or a file, or {words} (default: each series)"
    add("--weights", **_LIST, help=forms)


def _simulation(add: Any, paths: str) -> None:
    add("--paths", **_COUNT, help=f"paths to simulate (default: {paths})")
    meaning = "historical: filtered historical simulation (default: fitted)"
    add("--innovations", choices=["fitted", "historical"], help=meaning)


def _windows(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("backtest").add_argument
    add("--window", **_COUNT, help="observations in a window (default: half of all, up to 1000)")
    add("--expanding", action="store_true", help="estimate on all observations so far")
    add("--refit-every", **_COUNT, help="periods between estimates (default: 1)")
    add("--horizon", **_COUNT, help="periods that each forecast covers (default: 1)")
    _risk(add, "equal, minimum-variance or long-only")
    _simulation(add, "2000 for each forecast")
    meaning = "compare with EWMA, historical simulation and CM-IEWMA"
    add("--baselines", action="store_true", help=meaning)
    add("--checkpoint", metavar="PATH", help="keep finished windows here, and go on from them")
    add("--method", choices=_METHODS, default="mle", help="default: mle")
    _two_step(add)
    _sampler(add)


def _forecast_flags(parser: ArgumentParser) -> None:
    add = parser.add_argument_group("forecast and risk").add_argument
    add("--horizon", **_COUNT, default=10, help="steps ahead (default: 10)")
    _risk(add)
    for flag, what in (("--exog", "mean"), ("--variance-exog", "variance")):
        add(flag, metavar="FILE", help=f"the {what}'s regressors, one row for each step")


def _refitting(parser: ArgumentParser) -> None:
    _regressor_files(parser.add_argument_group("regressors, if the model has any").add_argument)
    add = parser.add_argument_group("refitting", "By default, when the fit is stale.").add_argument
    add("--refit", action=BooleanOptionalAction, help="estimate again now, or never")
    when = "once N observations are new (default for a point fit: a tenth of its sample)"
    add("--refit-every", **_COUNT, help=when)
    add("--cores", **_COUNT, help="default: all")


def _output(parser: ArgumentParser, table: str | None, intervals: bool = False) -> Any:
    """Add the flags on output. `table` says what --csv writes. It gives the group's `add`."""
    add = parser.add_argument_group("output").add_argument
    if intervals:
        add("--prob", **_PROBABILITY, default=0.9, help="coverage of intervals (default: 0.9)")
    add("--json", action="store_true", help="print JSON in place of text")
    add("-q", "--quiet", action="store_true", help="no notes or progress; warnings remain")
    if table:
        add("--csv", metavar="PATH", help=f"write {table}")
    return add


def build_parser() -> ArgumentParser:
    parser = ArgumentParser(
        "bayes-mgarch",
        description="GARCH models of one series or many, by maximum likelihood and by NUTS.",
        epilog=_EPILOG,
        formatter_class=RawDescriptionHelpFormatter,
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {__version__}")
    commands = parser.add_subparsers(dest="command", title="commands", metavar="COMMAND")

    def command(name: str, operands: str, purpose: str) -> ArgumentParser:
        # No abbreviations, as a flag that is added later would break them.
        return commands.add_parser(
            name,
            prog=f"bayes-mgarch {name}",
            usage=f"%(prog)s {operands} [options]",
            help=purpose,
            description=f"{purpose[0].upper()}{purpose[1:]}.",
            allow_abbrev=False,
        )

    fit = command("fit", "[FILE ...]", "estimate a model")
    for group in (_data, _model, _estimation):
        group(fit)
    add = _output(fit, "the table of estimates", intervals=True)
    add("--series-csv", metavar="PATH", help="write the volatilities and correlations of each date")
    add("--save", metavar="PATH", help="write the fit (of two, the posterior) as NetCDF")
    add("--report", metavar="PATH", help="write an HTML report")

    purpose = "moments, tests and autocorrelations, before any model"
    describe = command("describe", "[FILE ...]", purpose)
    describe.add_argument("--lags", **_COUNT, help="lags of the autocorrelations (default: 20)")
    _data(describe)
    _output(describe, "the moments")

    forecast = command("forecast", "FIT", "volatility and risk ahead, from a saved fit")
    forecast.add_argument("fits", nargs=1, metavar="FIT", help="a file from fit --save")
    _forecast_flags(forecast)
    _simulation(forecast.add_argument, "up to 40000")
    forecast.add_argument("--seed", **_SEED)
    _output(forecast, "the forecast of each series", intervals=True)

    update = command("update", "FIT [FILE ...]", "add new observations to a saved fit")
    update.add_argument("fits", nargs=1, metavar="FIT", help="a file from fit --save, to replace")
    meaning = "take new data despite a hole or a doubtful unit"
    update.add_argument("--force", action="store_true", help=meaning)
    _data(update)
    _refitting(update)
    add = _output(update, None)
    add("--save", metavar="PATH", help="write here, and leave FIT as it is")

    compare = command("compare", "FIT FIT ...", "rank saved fits of the same returns")
    add = compare.add_argument
    add("fits", nargs="+", metavar="FIT", help="point fits alone, or posteriors alone")
    criteria = ["aic", "bic", "hqic"]
    add("--criterion", choices=criteria, default="bic", help="for point fits (default: bic)")
    add("--rows", **_COUNT, help="score posteriors on the last N (default: half, up to 1000)")
    add("--exact", action="store_true", help="sample again for each of those observations")
    add("--cores", **_COUNT, help="default: all")
    _output(compare, "the ranking")

    backtest = command("backtest", "[FILE ...]", "refit through time, and test the forecasts")
    for group in (_data, _model, _windows):
        group(backtest)
    _output(backtest, "each date's forecast and outcome")

    report = command("report", "FIT [FIT] -o PATH", "write one HTML page on a saved fit")
    report.add_argument("fits", nargs="+", metavar="FIT", help="a point fit, a posterior, or both")
    _forecast_flags(report)
    add = _output(report, None, intervals=True)
    add("-o", "--output", required=True, metavar="PATH", help="the HTML file")
    add("--title", help="the page's heading")
    return parser


@cache
def options_of(command: str) -> dict[str, list[Action]]:
    """A command's flags, by the argument that each sets. argparse keeps their list private."""
    commands: Any = next(x.choices for x in build_parser()._actions if x.dest == "command")
    found: dict[str, list[Action]] = {}
    for action in commands[command]._actions:
        if action.option_strings:
            found.setdefault(action.dest, []).append(action)
    return found
