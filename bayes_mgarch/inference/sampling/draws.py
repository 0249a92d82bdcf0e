"""A run of the sampler: what was asked for, and what it gave."""

from dataclasses import dataclass, field

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch.core.simulation.engine import Engine
from bayes_mgarch.inference.sampling.strata import Stratum
from bayes_mgarch.support.checks import check_count, check_seed
from bayes_mgarch.support.errors import UndefinedError

# At eight bytes each, this is 2 GB of draws.
MAX_STORED_VALUES = 250_000_000


@dataclass(frozen=True)
class Settings:
    """The arguments of `Model.sample`. The sampler chooses those that are None."""

    draws: int = 1000
    tune: int = 500
    chains: int = 4
    seed: int | None = None
    target_accept: float | None = None
    max_depth: int = 10
    thin: int | None = None

    def __post_init__(self) -> None:
        check_seed(self.seed)
        for name in ("draws", "tune", "chains", "max_depth", "thin"):
            if name != "thin" or self.thin is not None:
                check_count(name, getattr(self, name), 10**9)
        if self.target_accept is not None and not 0 < self.target_accept < 1:
            raise ValueError(f"target_accept must lie between 0 and 1, not {self.target_accept}.")

    def check_room(self, size: int) -> None:
        """Refuse a run whose draws of `size` parameters would not fit in memory."""
        if self.draws * self.chains * size > MAX_STORED_VALUES:
            raise ValueError(
                f"Draws × chains × parameters is limited to {MAX_STORED_VALUES:,}. Ask for fewer "
                "draws."
            )


@dataclass(frozen=True)
class Draws:
    """The draws of one run, with the sampler's statistics and what is known against them."""

    theta: np.ndarray  # (chain, draw, entry)
    statistics: dict[str, np.ndarray]  # each (chain, draw)
    settings: Settings
    notes: list[str] = field(default_factory=list)
    # Checks that failed and that the draws alone would not show.
    failures: list[str] = field(default_factory=list)
    # The table of ESS and R-hat, and the coordinates of each mode's draws. Neither is saved.
    checks: pd.DataFrame | None = None
    strata: tuple[Stratum, ...] = ()
    # What another sampler reported of its draws. Such draws have no `statistics`.
    foreign: dict[str, np.ndarray] = field(default_factory=dict)
    # Whether they come from `sample_two_step`, and so from a cut posterior and not the joint one.
    two_step: bool = False

    @property
    def reported(self) -> dict[str, np.ndarray]:
        """The statistics of whichever sampler made the draws."""
        return self.statistics or self.foreign

    def check_ours(self, what: str) -> None:
        """Refuse `what`, which needs the draws' priors, if another sampler made them."""
        if self.two_step:
            raise UndefinedError(f"{what} needs the joint posterior, not a cut one. Use sample().")
        if not self.statistics:
            raise UndefinedError(
                f"{what} needs the priors of the draws, and those given to posterior_from() may "
                "have had any. Use sample(), with priors=."
            )


def draw_groups(engine: Engine, draws: Draws) -> dict[str, xr.Dataset]:
    """The groups `posterior` and `sample_stats`, as ArviZ takes them."""
    statistics = {name: (tuple(engine.lead), x) for name, x in draws.reported.items()}
    return {"posterior": engine.dataset(), "sample_stats": xr.Dataset(statistics, engine.lead)}
