"""A forecast, from a point fit or a posterior. Each figure is computed when it is first asked for."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from bayes_mgarch import vech
from bayes_mgarch.analysis import risk, simulation
from bayes_mgarch.analysis.ensemble import CHUNK, Ensemble, band, correlations
from bayes_mgarch.errors import UndefinedError, warn
from bayes_mgarch.fits.dates import future_dates
from bayes_mgarch.fits.extension import check_count
from bayes_mgarch.fits.summary import Summary
from bayes_mgarch.parts.volatility.base import Covariance

MAX_HORIZON = 10_000
MAX_VALUES = 100_000_000
_PATHS = 40_000
# For the spread of a simulated figure over draws: so many draws, each with so many paths.
_SPREAD_DRAWS, _SPREAD_PATHS = 200, 2000


class Forecast:
    """Figures for steps 1 to `horizon`. From a posterior they are predictive: they mix over draws."""

    def __init__(
        self, ensemble: Ensemble, future: simulation.Future, paths: int | None, seed: int | None
    ) -> None:
        self._ensemble, self._future, self._seed = ensemble, future, seed
        self._spec, self._data, self.horizon = (
            ensemble.problem.spec,
            ensemble.problem.data,
            len(future),
        )
        k, draws = ensemble.problem.k, len(ensemble)
        if paths is None:
            paths = max(min(_PATHS, MAX_VALUES // (2 * self.horizon * vech.size(k))), 1000)
        self._each = -(-check_count("paths", paths, MAX_VALUES) // draws)
        if self.horizon * k * draws * max(self._each, k) > MAX_VALUES:
            raise ValueError(
                f"horizon × paths × series, and horizon × draws × series², are limited to "
                f"{MAX_VALUES:,}. Ask for a shorter horizon or fewer paths."
            )

    @property
    def mean(self) -> xr.DataArray:
        """E y (horizon, series)."""
        return self._labelled(self._means[0].mean(axis=0))

    @property
    def covariance(self) -> xr.DataArray:
        """The covariance of the innovation at each step, E H (horizon, series, other)."""
        return self._labelled(vech.unpack(self._covariances.mean(axis=0)))

    @property
    def volatility(self) -> xr.DataArray:
        """The square roots of the diagonal of `covariance`."""
        return self._labelled(np.sqrt(self._variances().mean(axis=0)))

    @property
    def correlation(self) -> xr.DataArray:
        """`covariance`, scaled to a unit diagonal."""
        packed = correlations(Covariance(core=self._covariances.mean(axis=0).T))
        return self._labelled(vech.unpack(packed.T))

    @property
    def error_covariance(self) -> xr.DataArray:
        """The covariance of y - `mean` at each step. It adds to `covariance` what earlier shocks
        pass on through a VARMA mean and, from a posterior, the uncertainty about the mean."""
        return self._total_covariance(*self._means)

    @property
    def cumulative_covariance(self) -> xr.DataArray:
        """The covariance of the sum of the returns from step 1 to each step."""
        return self._total_covariance(*(x.cumsum(axis=1) for x in self._means))

    @property
    def paths(self) -> xr.DataArray:
        """Simulated returns (path, horizon, series). Each path keeps to one draw."""
        returns = self._paths.returns
        coords = self._labelled(returns[0, 0]).coords
        return xr.DataArray(
            returns.reshape(-1, *returns.shape[2:]), coords, ("path", "horizon", "series")
        )

    def bands(self, quantity: str = "volatility", prob: float = 0.9) -> xr.Dataset:
        """`mean`, `lower` and `upper` at each step.

        For "mean", "volatility", "covariance" and "correlation", over the posterior's draws. For
        "returns" and "cumulative", over predictive paths, so future shocks count too.
        """
        by_draw = {
            "mean": lambda: self._means[0],
            "volatility": lambda: np.sqrt(self._variances(by_draw=True)),
            "covariance": lambda: self._draws_covariances,
            "correlation": lambda: correlations(Covariance(core=self._draws_covariances.mT)).mT,
            "returns": lambda: self.paths.to_numpy(),
            "cumulative": lambda: self.paths.to_numpy().cumsum(axis=1),
        }
        if quantity not in by_draw:
            raise ValueError(f"quantity must be one of {', '.join(by_draw)}, not {quantity!r}.")
        draws = by_draw[quantity]()
        figures = np.stack([draws.mean(axis=0), *band(draws, prob)])
        if quantity in ("returns", "cumulative"):
            figures[0] = self.mean if quantity == "returns" else self.mean.cumsum("horizon")
        figures = vech.unpack(figures) if quantity in ("covariance", "correlation") else figures
        return xr.Dataset(
            dict(zip(("mean", "lower", "upper"), map(self._labelled, figures), strict=True))
        )

    def value_at_risk(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The loss from now to each step that is exceeded with probability `level`.

        A positive figure is a loss, in the data's units. Returns are summed over steps and
        weighted over series; without `weights`, each series stands alone. From a posterior,
        `lower` and `upper` hold the figure at the true parameters with probability `prob`.
        """
        return self._risk("value_at_risk", level, weights, prob)

    def expected_shortfall(
        self, level: float = 0.01, weights: Any = None, prob: float = 0.9
    ) -> pd.DataFrame:
        """The mean loss beyond `value_at_risk`, with the same conventions."""
        self._check_moments("expected shortfall")
        return self._risk("expected_shortfall", level, weights, prob)

    def _summary(self) -> Summary:
        columns, notes = {"mean": self.mean}, []
        try:
            columns["volatility"] = self.volatility
        except UndefinedError as error:
            notes.append(str(error))
        table = xr.Dataset(columns).to_dataframe(["series", "horizon"])
        return Summary(f"Forecast from {self._spec}", table, notes=notes)

    def __repr__(self) -> str:
        return repr(self._summary())

    def _repr_html_(self) -> str:
        return self._summary()._repr_html_()

    def _labelled(self, values: np.ndarray) -> xr.DataArray:
        dims = ("horizon", "series", "other")[: values.ndim]
        coords: dict[str, Any] = {dim: self._data.coords[dim] for dim in dims[1:]}
        coords["horizon"] = np.arange(1, self.horizon + 1)
        if (dates := future_dates(self._data.index, self.horizon)) is not None:
            coords["date"] = ("horizon", dates)
        return xr.DataArray(values, coords, dims)

    def _check_moments(self, what: str) -> None:
        if (
            self.horizon > 1
            and self._spec.volatility.needs_light_tails
            and not self._spec.dist.has_light_tails
        ):
            raise UndefinedError(
                f"Beyond one step, the {what} of EGARCH is infinite under {self._spec.dist}: the "
                "exponential of a shock with polynomial tails has no mean. Quantiles exist: use "
                'value_at_risk() or bands("returns").'
            )

    @cached_property
    def _means(self) -> tuple[np.ndarray, np.ndarray]:
        return simulation.mean_and_responses(self._ensemble, self._future)

    @cached_property
    def _paths(self) -> simulation.Paths:
        return simulation.simulate(self._ensemble, self._future, self._each, self._seed)

    @cached_property
    def _spread(self) -> tuple[Ensemble, simulation.Paths]:
        few = self._ensemble.thinned(_SPREAD_DRAWS)
        paths = min(_SPREAD_PATHS, MAX_VALUES // (len(few) * self.horizon * few.problem.k))
        return few, simulation.simulate(few, self._future, paths, self._seed, common=True)

    def _expected(self, ensemble: Ensemble, steps: int) -> np.ndarray:
        k = ensemble.problem.k
        height = max(CHUNK // (2 * k * vech.size(k)), 1)
        ensemble.state  # noqa: B018 (computed once, and shared by the chunks)
        parts = (ensemble[top : top + height] for top in range(0, len(ensemble), height))
        future = self._future[:steps]
        expected = np.concatenate(
            [simulation.expected_covariances(x, x.dynamics(), future) for x in parts]
        )
        simulation.check_defined(expected, ensemble)
        return expected

    @cached_property
    def _linear(self) -> np.ndarray:
        linear = self._spec.volatility.has_linear_variances
        return self._expected(self._ensemble, self.horizon if linear else 1)

    @property
    def _is_exact(self) -> bool:
        return self.horizon == 1 or self._spec.volatility.has_linear_covariances

    def _with_exact_variances(self, simulated: np.ndarray, linear: np.ndarray) -> np.ndarray:
        if not self._spec.volatility.has_linear_variances:
            return simulated
        variances = linear[..., vech.diagonal(len(self._data.series))]
        return Covariance(variances.mT, simulated.mT).packed().mT

    @cached_property
    def _covariances(self) -> np.ndarray:
        """(draw, step, pair). If simulated, it is the mean over draws that is precise."""
        self._check_moments("variance")
        if self._is_exact:
            return self._linear
        return self._with_exact_variances(self._paths.covariance, self._linear)

    @cached_property
    def _draws_covariances(self) -> np.ndarray:
        """The same, precise for each of what may be fewer draws."""
        self._check_moments("variance")
        if self._is_exact or len(self._ensemble) == 1:
            return self._covariances
        few, paths = self._spread
        return self._with_exact_variances(
            paths.covariance, self._expected(few, self._linear.shape[1])
        )

    def _variances(self, by_draw: bool = False) -> np.ndarray:
        if self._spec.volatility.has_linear_variances:
            packed = self._linear
        else:
            packed = self._draws_covariances if by_draw else self._covariances
        return packed[..., vech.diagonal(len(self._data.series))]

    def _total_covariance(self, means: np.ndarray, responses: np.ndarray) -> xr.DataArray:
        within = simulation.convolved(responses, vech.unpack(self._covariances)).mean(axis=0)
        spread = means - means.mean(axis=0)
        return self._labelled(within + np.einsum("dhi,dhj->hij", spread, spread) / len(spread))

    def _risk(self, name: str, level: float, weights: Any, prob: float) -> pd.DataFrame:
        risk.check_level(level)
        if self.horizon > 1 and level * self._each * len(self._ensemble) < 20:
            warn(f"Fewer than 20 simulated paths lie beyond the level {level}. Raise paths=.")
        shortfall, tables = name == "expected_shortfall", {}
        first = self._means[0][:, 0, :, None], self._linear[:, 0, :, None]
        for label, w in risk.portfolios(weights, self._data.series).items():
            one_step, table = (
                risk.OneStep.of(self._ensemble, w, *first),
                np.empty((self.horizon, 3)),
            )
            if self.horizon > 1:
                returns = (self._paths.returns @ w).cumsum(axis=-1).reshape(-1, self.horizon)
                table[:, 0] = risk.from_paths(returns, level, shortfall)
            if self.horizon > 1 and len(self._ensemble) > 1:
                returns = (self._spread[1].returns @ w).cumsum(axis=-1)
                # The draws share their random numbers, and so their simulation error: take it out.
                error = (
                    risk.from_paths(returns.reshape(-1, self.horizon), level, shortfall)
                    - table[:, 0]
                )
                table[:, 1:] = band(risk.from_paths(returns, level, shortfall) - error, prob).T
            table[0] = [
                *one_step.predictive(level, shortfall),
                *band(one_step.each(level, shortfall)[:, 0], prob),
            ]
            steps = pd.RangeIndex(1, self.horizon + 1, name="horizon")
            tables[label] = pd.DataFrame(table, steps, [name, "lower", "upper"])
        table = pd.concat(tables, names=["series"]) if len(tables) > 1 else tables[label]
        return table if len(self._ensemble) > 1 else table[[name]]
