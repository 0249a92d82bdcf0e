"""A specification, its data, its fixed values and its priors: all that estimation needs."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from bayes_mgarch.backend.tape.tape import Run
from bayes_mgarch.core.likelihood.evaluation import Likelihood
from bayes_mgarch.core.likelihood.graph import Inputs
from bayes_mgarch.core.likelihood.least_squares import LeastSquares
from bayes_mgarch.core.likelihood.room import room_tape, weighed_by_data
from bayes_mgarch.core.parameters import intercepts, signs
from bayes_mgarch.core.parameters.choice import Choice, choose, given_by_user
from bayes_mgarch.core.parameters.constraints import ROUNDING, violation
from bayes_mgarch.core.parameters.intercepts import Design
from bayes_mgarch.core.parameters.joint_transform import JointTransform, with_slopes
from bayes_mgarch.core.parameters.layout import Layout, layout_of
from bayes_mgarch.core.parameters.log_prior import LogPrior
from bayes_mgarch.core.parameters.persistence import Persistence, persistences
from bayes_mgarch.core.parameters.stretch import Sample, Stretch, fading, stretching
from bayes_mgarch.core.parameters.units import Units
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.data.tables import row_name
from bayes_mgarch.parts.base import Values
from bayes_mgarch.parts.parameters import Guess, Interval, Parameter
from bayes_mgarch.parts.priors import FLAT, Prior
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.support import vech
from bayes_mgarch.support.errors import UndefinedError
from bayes_mgarch.support.wording import listed

# The transforms hold several arrays for each draw, so long chains go through them in pieces.
_DRAWS_AT_ONCE = 500


@lru_cache(maxsize=64)
def _transform(spec: Specification, for_sampler: bool, *arrays: bytes) -> JointTransform:
    """The arrays come as bytes, so that equal problems share one transform."""
    held, limits, rows, pilot = map(np.frombuffer, arrays)
    design = Design(rows.reshape(-1, 1 + spec.sizes.variance_regressors), pilot)
    return JointTransform(
        layout_of(spec), held, limits.reshape(2, -1), design, spec.sizes.series, for_sampler
    )


@dataclass(frozen=True, eq=False)
class Problem:
    spec: Specification
    data: Observations
    # Theta with NaN where an entry is free; None if all are.
    fixed: np.ndarray | None = None
    # Priors that replace the defaults, by name or label, with their arguments in full shape.
    priors: Mapping[str, Prior] = field(default_factory=dict)
    # H_1, under the rule "given".
    first_covariance: np.ndarray | None = None
    # Whether the coordinates are the sampler's: see `stretch`.
    stretched: bool = False
    # A mask of points that keep their prior but count as zero in theta: a null model.
    muted: np.ndarray | None = None
    # A loaded fit's default priors, where today's differ: by specification, parameter and series.
    earlier: Mapping[tuple[Specification, str, Any], Prior] = field(default_factory=dict)
    # Whether the default priors apply as they did up to version 0.2.0, for a fit saved then: to
    # data that are divided by their standard deviations and not centred, with no variance slope
    # below zero.
    has_uncentred_priors: bool = False
    # Theta at the end of a search that ran into a wall. It changes the coordinates alone.
    pilot: np.ndarray | None = None

    def __reduce__(self) -> tuple[Any, ...]:
        # Cached programs do not travel to other processes.
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    @cached_property
    def layout(self) -> Layout:
        return layout_of(self.spec)

    @property
    def k(self) -> int:
        return self.spec.sizes.series

    @property
    def skipped(self) -> int:
        """The rows at the start that are conditioned on."""
        return self.spec.mean.conditioned_rows

    @property
    def nobs(self) -> int:
        """The number of modelled rows."""
        return len(self.data) - self.skipped

    @cached_property
    def held(self) -> np.ndarray:
        """Theta where the user or an array's structure settles it, and NaN elsewhere."""
        return self.layout.structural if self.fixed is None else self.fixed

    @cached_property
    def free(self) -> np.ndarray:
        """A mask of the entries that are estimated, with one of each symmetric two."""
        return self.layout.distinct & np.isnan(self.held)

    def with_held(self, theta: np.ndarray) -> np.ndarray:
        """A copy, with the `held` entries in place of its own."""
        return np.where(np.isnan(self.held), theta, self.held)

    @property
    def has_free_variances(self) -> bool:
        """Whether nothing but the likelihood keeps the variances positive."""
        intercepts = [p for p in self.layout.parameters if p.name == "omega" and not p.log_memory]
        return any(p.support == Interval() for p in intercepts)

    @cached_property
    def labels(self) -> np.ndarray:
        return self.layout.labels(self.data.coords)

    @cached_property
    def least_squares(self) -> LeastSquares:
        return LeastSquares(self.spec.mean, self.data)

    @property
    def guess(self) -> Guess:
        return self.least_squares.guess

    @property
    def resid_sd(self) -> np.ndarray:
        """Each series' typical innovation: the standard deviation of least squares' residuals."""
        return self.least_squares.scales[: self.k]

    @property
    def _is_centred(self) -> bool:
        return self.is_flat or not self.has_uncentred_priors

    @cached_property
    def units(self) -> Units:
        users = {name: prior for name, prior in self.priors.items() if not prior.is_flat}
        masks = self.held, given_by_user(self.layout, users, self.labels)
        if self._is_centred:
            return Units(self.layout, self.least_squares.scales, self.least_squares.centre, *masks)
        return Units(self.layout, self.data.scales, None, *masks)

    @cached_property
    def inputs(self) -> Inputs:
        data, lags, k = self.data, self.skipped, self.k
        presample = np.zeros((k, k)) if self.first_covariance is None else self.first_covariance
        if self.spec.rule == "backcast":
            presample = self.least_squares.backcast
        arrays = [
            data.y[:, lags:],
            data.y[:, :lags][:, ::-1] if lags else np.zeros((k, 1)),
            data.exog[:, lags:],
            data.variance_exog[:, lags:],
            vech.pack(presample, k)[:, None],
            [data.estimation_rows - lags],
            data.calendar,
        ]
        return Inputs(*(np.ascontiguousarray(x, dtype=float) for x in arrays))

    @cached_property
    def likelihood(self) -> Likelihood:
        return Likelihood(self.spec, self.inputs)

    @cached_property
    def is_flat(self) -> bool:
        """Whether it is `without_priors`."""
        return self.priors == dict.fromkeys(self.layout.index, FLAT)

    @cached_property
    def persistences(self) -> list[Persistence]:
        """The priors on sums of weights."""
        if self.is_flat:
            return []
        left = self.free & ~given_by_user(self.layout, self.priors, self.labels)
        return persistences(self.layout, self.priors, self.data.series, left)

    @cached_property
    def choices(self) -> list[Choice]:
        """The priors of each declaration."""
        if self.is_flat:
            return [Choice(parameter, FLAT, False) for parameter in self.layout.parameters]
        chosen = choose(self.layout, self.priors, self.labels, self.persistences)
        return [
            replace(c, prior=self.default(c.parameter)) if c.standardised and self.earlier else c
            for c in chosen
        ]

    def default(self, parameter: Parameter) -> Prior:
        """The prior of a declaration, if the user gives it none."""
        return self.earlier.get((self.spec, parameter.name, parameter.series), parameter.prior)

    @cached_property
    def signless(self) -> list[np.ndarray]:
        """The entries of each array whose sign is left open while estimating, and settled after.

        A bound on the first entry would cut a posterior that straddles zero in two. It is used
        where fixed values or a user's prior tell the signs apart.
        """
        return [
            entries.ravel()
            for choice in self.choices
            if choice.parameter.signless and (choice.standardised or choice.prior.is_flat)
            if choice.only is None
            if not np.nan_to_num(self.held[entries := self.layout.entries(choice.parameter)]).any()
        ]

    @cached_property
    def transform(self) -> JointTransform:
        limits = np.empty((2, self.layout.size))
        limits[0], limits[1] = -np.inf, np.inf
        open_signs = {entries[0] for entries in self.signless}
        for choice in (x for x in self.choices if x.parameter.signless or not x.prior.is_flat):
            entries = self.layout.entries(choice.parameter)
            if choice.standardised:
                for piece in choice.pieces(self.layout, self.free):
                    limits[0, piece.entries] = piece.arguments.get("lower", -np.inf)
                    limits[1, piece.entries] = piece.arguments.get("upper", np.inf)
            elif not choice.parameter.log_memory:
                for piece in choice.pieces(self.layout, self.free):
                    limits[:, piece.entries] = piece.bounds() / self.units.scale[piece.entries]
            if choice.parameter.signless and entries.flat[0] not in open_signs:
                limits[0, entries.flat[0]] = max(limits[0, entries.flat[0]], 0.0)
        arrays = self.held / self.units.scale, limits, *self._design()
        return _transform(self.spec, self.stretched, *(x.tobytes() for x in arrays))

    def _design(self) -> Design:
        """What keeps the intercepts of the variances positive."""
        count, data = self.spec.sizes.variance_regressors, self.data
        rows = np.eye(1 + count)
        if count and self._is_centred:
            x = data.variance_exog[:, self.skipped : data.estimation_rows].T / data.scales[-count:]
            rows = np.r_[rows[:1], np.unique(np.c_[np.ones(len(x)), x], axis=0)]
            if np.linalg.matrix_rank(rows) <= count:
                # In a window of the data a dummy may be zero throughout, and then bounds nothing.
                rows = np.r_[rows, np.c_[np.ones(count), np.eye(count)]]
        pilot = np.full(self.layout.size, np.nan) if self.pilot is None else self.pilot
        return Design(rows, pilot / self.units.scale)

    @cached_property
    def affine(self) -> tuple[np.ndarray, np.ndarray]:
        """theta = base + matrix @ points, but for `squeezed` and the units' `factors`."""
        base, matrix = self.units.affine(self.transform.base, self.transform.matrix)
        matrix = matrix if self.muted is None else matrix * ~self.muted
        return self.with_held(base), matrix

    @cached_property
    def log_prior(self) -> LogPrior:
        return LogPrior(
            self.choices, self.transform, self.units, self.free, self.signless, self.persistences
        )

    @cached_property
    def stretches(self) -> tuple[Stretch | None, Stretch | None]:
        """Of the coordinates, and of the points."""
        if not self.stretched:
            return None, None
        layout, corr = self.layout, self.guess.correlation
        means = np.nanmean(self.data.y, axis=1) / self.resid_sd
        sample = Sample(len(self.data), corr, means, self.units.is_centred)
        of_points = stretching(layout, self.transform, self.spec.mean.ridge, sample, self.muted)
        return fading(layout, self.transform, corr), of_points

    @cached_property
    def squeezed(self) -> int | None:
        """The free entry, if any, that is multiplied by the `room` that the data leave it."""
        parameter = weighed_by_data(self.spec)
        if parameter is None or not self.free[entry := int(self.layout.entries(parameter))]:
            return None
        return entry

    @cached_property
    def _room(self) -> Run:
        return room_tape(self.spec).load(*self.inputs)

    def points(self, v: np.ndarray) -> np.ndarray:
        before, after = self.stretches
        points = self.transform.points(before(v) if before else v)
        return after(points) if after else points

    def theta(self, v: np.ndarray) -> np.ndarray:
        """From coordinates (coordinate,) or (draw, coordinate), with open signs settled."""
        theta = self.affine[0] + self.points(v) @ self.affine[1].T
        theta *= self.units.factors(theta)
        if self.squeezed is not None:
            for row in np.atleast_2d(theta):
                row[self.squeezed] *= self._room(row)[0]
        self.settle_signs(theta)
        return theta

    def settle_signs(self, theta: np.ndarray) -> None:
        """In place, make the first entry positive of each array whose sign is open."""
        for entries in self.signless:
            theta[..., entries] *= np.where(theta[..., entries[:1]] < 0, -1.0, 1.0)

    def theta_of_chains(self, v: np.ndarray) -> np.ndarray:
        """From (chain, draw, coordinate), with the signs that a posterior reports."""
        chunks = np.array_split(v.reshape(-1, v.shape[-1]), v[..., 0].size // _DRAWS_AT_ONCE + 1)
        theta = np.concatenate([self.theta(chunk) for chunk in chunks])
        signs.orient_draws(self.layout, self.signless, theta)
        return theta.reshape(*v.shape[:2], -1)

    def folded(self, v: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
        """The coordinates of the same model, with open signs settled: by each array's first entry
        or, as that may cut a mode in two, so as to agree with the coordinates `like`."""
        v = v.copy()
        for entries in self.signless:
            columns = self.transform.matrix[entries[self.free[entries]]].argmax(axis=1)
            direction = np.eye(len(columns))[0] if like is None else like[columns]
            v[..., columns] *= np.where(v[..., columns] @ direction < 0, -1.0, 1.0)[..., None]
        return v

    def linearised(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Theta with its signs as they are, and its Jacobian (entry, coordinate)."""
        (base, matrix), (points, slopes) = self.affine, with_slopes(self.points, v)
        theta, jacobian = base + matrix @ points, matrix @ slopes
        if powered := self.layout.powered_intercept:
            own, power = (self.layout.index[str(x)] for x in (powered.name, powered.unit_power))
            factors = self.units.factors(theta)
            jacobian[own] += (theta[own] * self.units.log_sd)[:, None] * jacobian[power]
            theta, jacobian = factors * theta, (factors * jacobian.T).T
        if (g := self.squeezed) is not None:
            room, slopes = self._room(theta)
            jacobian[g] = room * jacobian[g] + theta[g] * slopes @ jacobian
            theta[g] *= room
        return theta, jacobian

    def coordinates(self, theta: np.ndarray, margin: float = 0.0) -> np.ndarray:
        """Those of the nearest values that the constraints and the fixed entries allow."""
        theta = self.with_held(theta)
        if self.squeezed is not None:
            theta[self.squeezed] /= self._room(theta)[0]
        v = self.transform.coordinates(self.units.standardise(theta), margin)
        before, after = self.stretches
        if after:
            # A hair inside, as a matrix whose own term is zero has no direction.
            points = self.transform.points(v + 1e-12 * (v == 0))
            v = self.transform.inverse(after.inverse(points), margin * 1e-3)
        return before.inverse(v) if before else v

    def start(self, guess: Guess) -> np.ndarray:
        """Theta at the declared starting values."""
        theta = self.layout.structural.copy()
        for parameter in self.layout.parameters:
            value = parameter.start(guess) if callable(parameter.start) else parameter.start
            if parameter.series is not None and np.ndim(value):
                value = np.take(value, parameter.series, parameter.dims.index("series"))
            theta[self.layout.entries(parameter)] = value
        return theta * self.units.factors(self.with_held(theta))

    def window(self, begin: int, end: int, estimation_rows: int | None = None) -> Self:
        """On these rows of the data, all of them for estimation unless fewer are named."""
        return replace(self, data=self.data.window(begin, end, estimation_rows))

    def without_appended_rows(self) -> "Problem":
        return self.window(0, self.data.estimation_rows)

    def without_priors(self) -> Self:
        """For maximum likelihood."""
        return replace(self, priors=dict.fromkeys(self.layout.index, FLAT))

    def check_values(self, theta: np.ndarray, argument: str) -> None:
        """Refuse values that break the model's constraints. NaN entries are passed over."""
        if found := violation(self.layout, theta / self.units.scale, self.k):
            entry, demand = found
            raise ValueError(
                f"{argument} gives {self.labels[entry]} = {theta[entry]:g}, but under "
                f"{self.spec} it must {demand}. Change the value or, where the model has that "
                "option, loosen its constraints=."
            )
        x = self.data.variance_exog[:, self.skipped : self.data.estimation_rows]
        for entries in intercepts.equations(self.layout):
            level = theta[entries[0]] + theta[entries[1:]] @ x
            if level.min() < -ROUNDING * self.units.scale[entries[0]]:
                raise ValueError(
                    f"{argument} gives {listed(self.labels[entries])} values under which the "
                    f"intercept of the variance is {level.min():g} in "
                    f"{row_name(self.data.index, int(level.argmin()) + self.skipped)}. It must be "
                    'positive. Raise a slope, or use constraints="none".'
                )

    def completed(self, given: np.ndarray, lacking: Sequence[str] = ()) -> np.ndarray:
        """Theta for `fix`, from the given entries and the held ones. It refuses a clash between
        them, and any that neither has or that are `lacking` besides."""
        if (clash := np.abs(given - self.held) > 1e-12 * np.abs(given)).any():
            raise ValueError(
                f"fix gives {listed(self.labels[clash])} other values than fixed= did."
            )
        theta = np.where(np.isnan(given), self.held, given)
        if absent := [*self.labels[np.isnan(theta) & self.layout.distinct], *lacking]:
            raise ValueError(f"fix needs every parameter, and lacks {listed(absent)}.")
        self.check_values(theta, "fix")
        return theta

    def check_variance_regressors(self, p: Values, x: np.ndarray) -> None:
        """Where a variance is not positive, name its regressors x (regressor, time) as the cause
        if they are. The values p have a leading axis of draws."""
        theta = np.hstack([p[name].reshape(len(p[name]), -1) for name in self.layout.index])
        for entries in intercepts.equations(self.layout):
            level = (theta[:, entries[:1]] + theta[:, entries[1:]] @ x).min(axis=0)
            if level.min() < 0:
                names, values = self.data.variance_regressors, x[:, level.argmin()]
                at = listed(
                    [f"{name} = {value:g}" for name, value in zip(names, values, strict=True)]
                )
                raise UndefinedError(
                    f"The variance regressors make the variance negative at {at}. The slopes keep "
                    "it positive only over the values that they were estimated on. Check "
                    "variance_exog, estimate on data that include such values, or use EGARCH()."
                )

    def check_defined(self, theta: np.ndarray) -> None:
        """Refuse values at which some row has no likelihood."""
        if (undefined := ~np.isfinite(self.likelihood.rows(theta))).any():
            first = int(undefined.argmax()) + self.skipped
            x, row = self.data.variance_exog[:, : first + 1], row_name(self.data.index, first)
            self.check_variance_regressors(self.layout.split(theta[None]), x)
            raise ValueError(
                f"At these parameters the covariance is not positive definite, or not finite, in "
                f"{row}. Use other values, or constraints that keep it positive."
            )
