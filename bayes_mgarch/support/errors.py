"""The errors and warnings that the library raises."""

import os
import warnings

from bayes_mgarch.support.notes import Note, Severity, as_note

_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class UndefinedError(ValueError):
    """The quantity or combination that was asked for does not exist for this model.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> issubclass(bm.UndefinedError, ValueError)
    True
    """

    def __init__(self, problem: str = "", advice: str = "") -> None:
        """Advice in code is given apart, so that the report can leave it out."""
        super().__init__(Note(problem, advice) if advice else problem)


class Mistake(ValueError):
    """A user's own volatility or innovation is wrongly written."""


class WorkerDied(RuntimeError):
    """A process that was given a part of the work ended without a result."""


class DataWarning(UserWarning):
    """The data can be used, but something in them deserves a look.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> issubclass(bm.DataWarning, Warning)
    True
    """


class FitWarning(UserWarning):
    """A fit, or a result computed from it, should not be taken at face value.

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> import warnings
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["JPY"])[-500:]
    >>> with warnings.catch_warnings(action="error", category=bm.FitWarning):
    ...     fit = bm.Model(y).fit_map()
    """


def warn(message: str, category: type[Warning] = FitWarning) -> None:
    """Warn, pointing at the caller's line and not at the library's.

    A standing remark is shown with its result, and raises no warning.
    """
    if as_note(message).severity is not Severity.REMARK:
        warnings.warn(message, category, skip_file_prefixes=(_PACKAGE,))
