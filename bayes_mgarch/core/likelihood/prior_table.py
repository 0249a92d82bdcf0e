"""The priors of a model, as its user sees them."""

import pandas as pd

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.support.wording import listed

ON_PRIORS = (
    "Standardised priors apply to the parameters of the centred and scaled data: mu and slope are "
    "measured from least squares, and each series in standard deviations of its residuals. "
    "Every prior is cut off at the model's constraints."
)


def prior_table(problem: Problem) -> pd.DataFrame:
    """The table of `Model.priors`, with a row for each prior that has a free entry."""
    rows = {}
    for choice in problem.choices:
        name, series = choice.parameter.name, choice.parameter.series
        if problem.free[choice.covers(problem.layout)].any():
            name += f"[{', '.join(problem.data.series[i] for i in series)}]" if series else ""
            if choice.only is not None:
                name = choice.label or f"{name}, the rest"
            rows[name] = repr(choice.prior), "standardised" if choice.standardised else "data"
    for persistence in problem.persistences:
        terms = listed(problem.labels[persistence.sharing])
        rows[persistence.label] = f"{persistence.prior}, shared out among {terms}", "data"
    return pd.DataFrame.from_dict(rows, orient="index", columns=["prior", "units"])
