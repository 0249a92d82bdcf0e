"""Whether new returns continue a fit's data: without a hole in time, and in the same unit.

An update runs unattended and replaces the saved fit, so whatever is in real doubt is refused. Each
check gives its findings as notes: a failure is refused unless the user insists, and a warning is
passed on.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import cauchy

from bayes_mgarch.analysis.forecasting import overlap
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.support.notes import Note, Severity
from bayes_mgarch.support.wording import counted, plain_label

_DAY = pd.Timedelta(days=1)
# Any daily market may close for this many days in a row, as many do at Easter.
_USUAL_HOLIDAY_DAYS = 2
# No holiday is longer than this. A longer break in the fit's own data was a suspension.
_LONGEST_HOLIDAY_DAYS = 10
# A revised price changes the return before it and the one after it.
_RETURNS_OF_ONE_REVISION = 2
# A quarter of a year of daily returns shows how volatile a series is now.
_RECENT_OBSERVATIONS = 60
# A return this many standard deviations from zero is a crash or a mistake.
_CRASH_IN_SD = 20
# Returns in percent have a larger standard deviation than this, and fractions a smaller one.
_LARGEST_SD_OF_FRACTIONS = 0.1
# A move of this many percent is more often a split or a misread price than a crash.
_LARGEST_CRASH_PERCENT = 50
_PERCENT = 100
# Evidence of a wrong unit, as a likelihood ratio. One value gives at most 100 (see `_log_odds`).
# So one small return can raise a warning, but it takes two to refuse an update, and three if
# earlier rows of the file agree with the fit.
_ODDS_TO_WARN = 10
_ODDS_TO_REFUSE = 100

_REACH_BACK = "Give a file that reaches back into the fit's data."


def _refusal(problem: str, advice: str) -> Note:
    return Note(problem, advice, severity=Severity.FAILURE)


def _recent_scale(data: Observations) -> np.ndarray:
    """The median absolute return of each series of late. Unchanged prices do not count."""
    sizes = [np.abs(y[np.isfinite(y) & (y != 0)]) for y in data.y]
    return np.array([np.median(x[-_RECENT_OBSERVATIONS:]) if len(x) else 1.0 for x in sizes])


def log_density(data: Observations, returns: np.ndarray) -> np.ndarray:
    """A rough log density of returns (observation, series), with tails that allow any crash."""
    return cauchy.logpdf(returns, scale=_recent_scale(data))


def shared_returns(data: Observations, y: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """For each series, how many returns of `y` the fit has too, and how many of those differ.

    A zero on both sides is not counted, since it is the same in every unit.
    """
    places, changed = overlap.changes(data, y)
    own = data.y.T[places]
    is_shared = (places >= 0)[:, None] & np.isfinite(own + y.to_numpy()) & ((own != 0) | changed)
    return is_shared.sum(axis=0), changed.sum(axis=0)


def check_history(data: Observations, y: pd.DataFrame) -> None:
    """Refuse returns that contradict the fit's own by more than a revision explains."""
    shared, changed = shared_returns(data, y)
    places = data.index.get_indexer(y.index)
    theirs, own = y.to_numpy()[places >= 0], data.y.T[places[places >= 0]]
    is_both = np.isfinite(theirs + own)
    smaller, larger = np.sort([np.abs(x).sum(axis=0, where=is_both) for x in (own, theirs)], axis=0)
    # Ten is half way, on a log scale, from the same unit to fractions against percent.
    is_other_unit = (changed > 0) & (larger > np.sqrt(_PERCENT) * smaller)
    are_most_changed = (changed > _RETURNS_OF_ONE_REVISION) & (changed > shared / 2)
    if (is_wrong := is_other_unit | are_most_changed).any():
        i = int(is_wrong.argmax())
        raise ValueError(
            f"The data and the fit share {counted(shared[i], 'return')} of {data.series[i]!r}, and "
            f"the fit finds {changed[i]:,} to differ from its own. Check the unit (percent or "
            "fractions), --kind, --values and --columns. If the history was revised, fit it again."
        )


def _skipped(history: pd.DatetimeIndex, dates: pd.DatetimeIndex) -> tuple[np.ndarray, int]:
    """How many observations are absent between successive `dates`, and how many make a day.

    The market's calendar is taken from `history`: its spacing, its days of the week and its times
    of day. The count is negative where two dates are closer than that calendar allows.
    """
    history, dates = history.tz_localize(None), dates.tz_localize(None)
    step = history.to_series().diff().median()
    if round(step / _DAY) > 1:
        return np.round((dates[1:] - dates[:-1]).to_numpy() / step.to_timedelta64()) - 1, 0
    sessions = np.bincount(history.day_of_week, minlength=7)
    # A weekday with a quarter of the usual sessions or fewer has only special ones.
    is_open = sessions > sessions.max() / 4
    days = dates.to_numpy().astype("datetime64[D]")
    place = np.busday_count(days[0], days, weekmask=is_open)
    if round(step / _DAY) == 1:
        # A special session on a closed day takes the place of the next open day.
        return np.where(days[1:] == days[:-1], -1, np.maximum(np.diff(place) - 1, 0)), 1
    times = (history - history.normalize()).unique().sort_values()
    place = place * len(times) + times.searchsorted(dates - dates.normalize())
    return np.maximum(np.diff(place) - 1, 0), len(times)


def holes(
    data: Observations, new: pd.DataFrame, reaches_back: bool, prices: bool
) -> Iterator[Note]:
    """Notes on breaks before or among the new rows that the market's holidays do not explain.

    `reaches_back` says whether the file has the fit's last date, and so shows what followed it.
    """
    history: Any = data.index
    dates = history[-1:].append(new.index.tz_convert(history.tz) if history.tz else new.index)
    skipped, per_day = _skipped(history, dates)
    earlier = _skipped(history, history)[0]
    if skipped.min() < 0 <= earlier.min():
        i = int(skipped.argmin())
        yield _refusal(
            f"{plain_label(dates[i + 1])} follows {plain_label(dates[i])} sooner than any of the "
            "fit's observations follows another.",
            "Give data of the fit's frequency.",
        )
    is_unseen = skipped > earlier.max()
    is_hole = is_unseen
    if per_day:
        days, bars = np.divmod(np.maximum(skipped, 0), per_day)
        seen_days, seen_bars = np.divmod(np.maximum(earlier, 0), per_day)
        longest = seen_days[seen_days <= _LONGEST_HOLIDAY_DAYS].max(initial=_USUAL_HOLIDAY_DAYS)
        is_hole = (days > longest) | (bars > seen_bars.max())
    # Between two files, nothing tells a holiday from a day that was lost.
    is_between_files = (np.arange(len(skipped)) == 0) & (skipped > 0) & (not reaches_back)
    for i in np.flatnonzero(is_hole | is_unseen | is_between_files).tolist():
        lacking = (
            f"{counted(int(skipped[i]), 'observation')} between {plain_label(dates[i])} and "
            f"{plain_label(dates[i + 1])}"
        )
        if is_between_files[i] and (is_hole[i] or prices):
            yield _refusal(f"The data lack the fit's last date, and {lacking}.", _REACH_BACK)
        elif is_hole[i]:
            problem = f"The data lack {lacking}, which is longer than this market's holidays."
            yield _refusal(problem, "Fill in the missing dates, for every series.")
        else:
            yield Note(f"The data lack {lacking}. That was taken for a holiday.")


def _log_odds(returns: np.ndarray, scale: np.ndarray, factor: float) -> np.ndarray:
    """The log likelihood ratio, by series, that the returns are `factor` times too large.

    Under a Cauchy law one return changes the ratio by a factor of at most 100. A zero or a gap
    says nothing.
    """
    evidence = cauchy.logpdf(returns, scale=scale * factor) - cauchy.logpdf(returns, scale=scale)
    return evidence.sum(axis=0, where=np.isfinite(returns) & (returns != 0))


def wrong_units(data: Observations, new: pd.DataFrame, is_confirmed: bool) -> Iterator[Note]:
    """A note if the new returns seem 100 times too small or too large.

    `is_confirmed` says whether earlier rows of the same file agree with the fit.
    """
    scales = np.array([_recent_scale(data), data.scales[: len(data.series)]])
    # Each question is put to the scale that makes a false alarm least likely.
    for factor, scale, words in [
        (1 / _PERCENT, scales.min(axis=0), "small, like fractions beside percent"),
        (_PERCENT, scales.max(axis=0), "large, like percent beside fractions"),
    ]:
        odds = _log_odds(new.to_numpy(), scale, factor)
        if len(data) > data.estimation_rows:
            # Yesterday's update may have let one doubtful return through.
            odds += np.maximum(_log_odds(data.y.T[-1:], scale, factor), 0) * (odds > 0)
        # Either every series is in the wrong unit, or one of them is.
        of_all, of_one = odds.sum(), odds.max() - np.log(len(odds))
        which = "" if of_all >= of_one else f" of {data.series[odds.argmax()]!r}"
        problem = f"The new returns{which} seem too {words}."
        advice = "Check that they are returns, in the same units as the fit's."
        if max(of_all, of_one) > np.log(_ODDS_TO_REFUSE) * (2 if is_confirmed else 1):
            yield _refusal(problem, advice)
        elif max(of_all, of_one) > np.log(_ODDS_TO_WARN) and not is_confirmed:
            yield Note(problem, advice)


def unlikely_crashes(data: Observations, new: pd.DataFrame) -> Iterator[Note]:
    """Notes on extreme returns that a misread file explains better than a crash does.

    It is for files that share no return with the fit. Any other crash is taken, and `append` warns
    of it.
    """
    sd = data.scales[: len(data.series)]
    is_percent = data.source is not None and data.source.kind in ("log", "simple")
    sizes = new.abs().fillna(0.0)
    for i in np.flatnonzero(sizes.max().to_numpy() > _CRASH_IN_SD * sd):
        date = sizes.iloc[:, i].idxmax()
        value = new.loc[date].iloc[i]
        may_be_fractions = sd[i] < _LARGEST_SD_OF_FRACTIONS and not is_percent
        if may_be_fractions or abs(value) >= _LARGEST_CRASH_PERCENT:
            yield _refusal(
                f"The return of {data.series[i]!r} on {plain_label(date)} would be {value:.4g}, "
                f"which is {abs(value) / sd[i]:.0f} standard deviations.",
                f"Check that the data are in the same units as the fit's. {_REACH_BACK}",
            )
