"""Which of the observations offered to a fit it has already, and whether they have changed."""

import numpy as np
import pandas as pd

from bayes_mgarch.data.observations import Observations
from bayes_mgarch.support.errors import DataWarning, warn
from bayes_mgarch.support.labels import has_dates, ordinary_index
from bayes_mgarch.support.notes import Note
from bayes_mgarch.support.wording import counted, listed, plain_label

# In standard deviations. A smaller change is rounding, such as a trip through a file may bring.
_LARGEST_ROUNDING = 1e-6
# Numbered rows repeat the fit's data if fewer than this share of their values differ from it.
_LARGEST_REVISED_SHARE = 0.01


def are_comparable(old: pd.Index, new: pd.Index) -> bool:
    """Whether both hold dates that can be put in order."""
    old, new = ordinary_index(old), ordinary_index(new)
    if not (has_dates(old) and has_dates(new)):
        return False
    try:
        _ = new[:1] > old[-1]
    except (TypeError, ValueError):  # another frequency, or a time zone on one side alone
        return False
    return True


def are_numbered(index: pd.Index) -> bool:
    """Whether the labels are pandas' default 0, 1, 2, ..., which say nothing about time."""
    return index.dtype.kind in "iu" and np.array_equal(index, np.arange(len(index)))


def are_alike(old: pd.Index, new: pd.Index) -> bool:
    """Whether two ordinary indexes without dates hold one kind of label, such as whole numbers."""
    return old.inferred_type == new.inferred_type


def changes(data: Observations, rows: pd.DataFrame) -> tuple[np.ndarray, np.ndarray]:
    """Where among the data each row's label is (-1 if nowhere), and a mask (row, series) of the
    values that differ from the data's."""
    places = ordinary_index(data.index).get_indexer(ordinary_index(rows.index))
    values = rows.apply(pd.to_numeric, errors="coerce").to_numpy(float, na_value=np.nan)
    apart = np.abs(values - data.y.T[places]) > _LARGEST_ROUNDING * data.scales[: len(data.series)]
    return places, apart & (places >= 0)[:, None]


def _warn_of_differences(data: Observations, rows: pd.DataFrame) -> None:
    """Warn of revised values and of extra dates among observations within the fit's span."""
    places, changed = changes(data, rows)
    if changed.any():
        row, i = np.argwhere(changed)[0]
        verb = "differs" if changed.sum() == 1 else "differ"
        problem = (
            f"{counted(changed.sum(), 'value')} in rows that the fit has already {verb} from its "
            f"own, which it keeps. The first is {data.series[i]!r} in row "
            f"{plain_label(rows.index[row])}: {float(rows.iloc[row, i]):.6g}, where the fit has "
            f"{data.y[i, places[row]]:.6g}."
        )
        warn(Note(problem, "To use the new values, fit the model again."), DataWarning)
    if are_comparable(data.index, rows.index):
        complete = rows.notna().all(axis=1).to_numpy()
        skipped = (places < 0) & (rows.index > ordinary_index(data.index)[0]) & complete
        if skipped.any():
            dates = listed([*map(plain_label, rows.index[skipped])], 3)
            problem = f"Observations within the fit's span that it lacks are left out: {dates}."
            warn(Note(problem, "To use them, fit the model again."), DataWarning)


def new_among(data: Observations, rows: pd.DataFrame) -> np.ndarray:
    """A mask of the rows that come after the data. It warns if the others differ from the data."""
    old, new = ordinary_index(data.index), ordinary_index(rows.index)
    everything = np.ones(len(rows), dtype=bool)
    if are_comparable(old, new):
        is_new = ~np.asarray(new <= old[-1])
        if len(new) and (new < old[0]).all():
            raise ValueError(
                f"new_rows end before the fit's data begin, in row {plain_label(old[0])}. To add "
                "earlier rows, fit the model again."
            )
    elif not are_alike(old, new) or not old.is_unique:
        return everything
    elif are_numbered(new):
        # Rows that are merely numbered are all new, unless they begin with the whole of the data.
        places, changed = changes(data, rows)
        repeats = (places >= 0).sum() == len(old) and changed.mean() < _LARGEST_REVISED_SHARE
        is_new = np.asarray(new > old[-1]) if repeats else everything
    else:
        known = np.flatnonzero(new.isin(old))
        is_new = np.arange(len(new)) > known.max(initial=-1)
        if len(known) and is_new.any() and new[known[-1]] != old[-1]:
            raise ValueError(
                f"new_rows overlap the fit's data, but skip their last row, {old[-1]}. Include "
                "it, or pass only the rows that are new."
            )
    if not is_new.all():
        _warn_of_differences(data, rows.set_axis(new)[~is_new])
    return is_new
