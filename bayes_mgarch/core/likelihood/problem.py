"""A specification with its data, fixed values and priors: everything that estimation needs.

`core.parameters` explains the terms theta, entry, point and coordinate.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property, lru_cache
from typing import Any, Self

import numpy as np

from bayes_mgarch.backend.tape.tape import Run
from bayes_mgarch.core.likelihood.evaluation import Likelihood
from bayes_mgarch.core.likelihood.graph import Inputs
from bayes_mgarch.core.likelihood.least_squares import LeastSquares
from bayes_mgarch.core.likelihood.room import room_tape, weighed_by_data
from bayes_mgarch.core.parameters import signs
from bayes_mgarch.core.parameters.choice import Choice, choose, given_by_user
from bayes_mgarch.core.parameters.intercepts import Design
from bayes_mgarch.core.parameters.joint_transform import JointTransform, with_slopes
from bayes_mgarch.core.parameters.layout import Layout, layout_of
from bayes_mgarch.core.parameters.log_prior import LogPrior
from bayes_mgarch.core.parameters.persistence import Persistence, persistences
from bayes_mgarch.core.parameters.stretch import Sample, Stretch, fading, stretching
from bayes_mgarch.core.parameters.units import Units
from bayes_mgarch.data.observations import Observations
from bayes_mgarch.parts.parameters import Guess, Interval, Parameter
from bayes_mgarch.parts.priors import FLAT, Prior
from bayes_mgarch.parts.specification import Specification
from bayes_mgarch.support import vech

# The transforms hold several arrays for each draw, so long chains go through them in pieces.
_DRAWS_AT_ONCE = 500


@lru_cache(maxsize=64)
def _transform(spec: Specification, for_sampler: bool, *arrays: bytes) -> JointTransform:
    """The arrays come as bytes, so that equal problems share one transform."""
    held, limits, rows, pilot = map(np.frombuffer, arrays)
    design = Design(rows.reshape(-1, 1 + spec.sizes.variance_regressors), pilot)
    layout, k = layout_of(spec), spec.sizes.series
    return JointTransform(layout, held, limits.reshape(2, -1), design, k, for_sampler)


@dataclass(frozen=True, eq=False)
class Problem:
    """An estimation problem, which also converts between theta and the coordinates."""

    spec: Specification
    data: Observations
    # Theta with NaN where an entry is free, or None if the user fixed nothing.
    fixed: np.ndarray | None = None
    # Priors that replace the defaults, by name or label, with their arguments in full shape.
    priors: Mapping[str, Prior] = field(default_factory=dict)
    # H_1, under the rule "given".
    first_covariance: np.ndarray | None = None
    # Whether the coordinates include the sampler's reparametrisation: see `parameters.stretch`.
    stretched: bool = False
    # A mask of points that keep their prior but count as zero in theta. This gives the null model
    # of a Bayes factor.
    zeroed_in_likelihood: np.ndarray | None = None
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
        """The number of series."""
        return self.spec.sizes.series

    @property
    def skipped(self) -> int:
        """The number of observations at the start that serve only as lags of the mean."""
        return self.spec.mean.conditioned_rows

    @property
    def nobs(self) -> int:
        """The number of observations in the likelihood."""
        return len(self.data) - self.skipped

    @cached_property
    def held(self) -> np.ndarray:
        """Theta with the values that the user or an array's structure fixes, and NaN elsewhere."""
        return self.layout.structural if self.fixed is None else self.fixed

    @cached_property
    def free(self) -> np.ndarray:
        """A mask of the entries that are estimated, with one of each symmetric two."""
        return self.layout.distinct & np.isnan(self.held)

    def with_held(self, theta: np.ndarray) -> np.ndarray:
        """A copy of theta in which the `held` values replace its own."""
        return np.where(np.isnan(self.held), theta, self.held)

    @property
    def has_free_variances(self) -> bool:
        """Whether nothing but the likelihood keeps the variances positive."""
        intercepts = [p for p in self.layout.parameters if p.name == "omega" and not p.log_memory]
        return any(p.support == Interval() for p in intercepts)

    @cached_property
    def labels(self) -> np.ndarray:
        """The label of each entry, such as "alpha[USD]"."""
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
        """The conversion between standardised values and the data's units."""
        users = {name: prior for name, prior in self.priors.items() if not prior.is_flat}
        masks = self.held, given_by_user(self.layout, users, self.labels)
        if self._is_centred:
            return Units(self.layout, self.least_squares.scales, self.least_squares.centre, *masks)
        return Units(self.layout, self.data.scales, None, *masks)

    @cached_property
    def inputs(self) -> Inputs:
        """The data as the arrays that the compiled likelihood takes."""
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
        """Whether every prior is flat, as for maximum likelihood."""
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
        """The prior of every entry, by declaration."""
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
        """The entries of each array, such as BEKK's A, whose sign is left open during estimation.

        The sign is chosen afterwards, because a bound on the first entry would cut in two a
        posterior that straddles zero. Such a bound is used only where fixed values or a user's
        prior tell the two signs apart.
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
        """The map from coordinates to standardised theta, within the bounds of the priors."""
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
        """The regressors' values at which the intercepts of the variances must be positive."""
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
        """The base and matrix of theta = base + matrix @ points. The `squeezed` entry and APARCH's
        intercept are then multiplied by a further factor.
        """
        base, matrix = self.units.affine(self.transform.base, self.transform.matrix)
        if self.zeroed_in_likelihood is not None:
            matrix = matrix * ~self.zeroed_in_likelihood
        return self.with_held(base), matrix

    @cached_property
    def log_prior(self) -> LogPrior:
        return LogPrior(
            self.choices, self.transform, self.units, self.free, self.signless, self.persistences
        )

    @cached_property
    def stretches(self) -> tuple[Stretch | None, Stretch | None]:
        """The sampler's stretch of the coordinates, and its stretch of the points, if any."""
        if not self.stretched:
            return None, None
        layout, corr = self.layout, self.guess.correlation
        means = np.nanmean(self.data.y, axis=1) / self.resid_sd
        sample = Sample(len(self.data), corr, means, self.units.is_centred)
        zeroed = self.zeroed_in_likelihood
        of_points = stretching(layout, self.transform, self.spec.mean.ridge, sample, zeroed)
        return fading(layout, self.transform, corr), of_points

    @cached_property
    def squeezed(self) -> int | None:
        """The position of asymmetric DCC's dcc_g if it is free, and otherwise None.

        Its bound depends on the data, so it is multiplied by a factor that `room` explains.
        """
        parameter = weighed_by_data(self.spec)
        if parameter is None or not self.free[entry := int(self.layout.entries(parameter))]:
            return None
        return entry

    @cached_property
    def _room(self) -> Run:
        return room_tape(self.spec).load(*self.inputs)

    def points(self, v: np.ndarray) -> np.ndarray:
        """The points at the coordinates v, after any stretches."""
        before, after = self.stretches
        points = self.transform.points(before(v) if before else v)
        return after(points) if after else points

    def theta(self, v: np.ndarray) -> np.ndarray:
        """Theta at v (coordinate,) or (draw, coordinate), with any open signs settled."""
        theta = self.affine[0] + self.points(v) @ self.affine[1].T
        theta *= self.units.factors(theta)
        if self.squeezed is not None:
            for row in np.atleast_2d(theta):
                row[self.squeezed] *= self._room(row)[0]
        self.settle_signs(theta)
        return theta

    def settle_signs(self, theta: np.ndarray) -> None:
        """Flip, in place, each array whose sign is open and whose first entry is negative."""
        for entries in self.signless:
            theta[..., entries] *= np.where(theta[..., entries[:1]] < 0, -1.0, 1.0)

    def theta_of_chains(self, v: np.ndarray) -> np.ndarray:
        """Theta at v (chain, draw, coordinate), with the signs that a posterior reports."""
        chunks = np.array_split(v.reshape(-1, v.shape[-1]), v[..., 0].size // _DRAWS_AT_ONCE + 1)
        theta = np.concatenate([self.theta(chunk) for chunk in chunks])
        signs.orient_draws(self.layout, self.signless, theta)
        return theta.reshape(*v.shape[:2], -1)

    def folded(self, v: np.ndarray, like: np.ndarray | None = None) -> np.ndarray:
        """The coordinates of the same model with its open signs settled.

        Each array's first entry is made positive. As that can cut a mode in two, the signs can
        instead be made to agree with the coordinates `like`.
        """
        v = v.copy()
        for entries in self.signless:
            columns = self.transform.matrix[entries[self.free[entries]]].argmax(axis=1)
            direction = np.eye(len(columns))[0] if like is None else like[columns]
            v[..., columns] *= np.where(v[..., columns] @ direction < 0, -1.0, 1.0)[..., None]
        return v

    def linearised(self, v: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Theta at v, with open signs left as they are, and its Jacobian (entry, coordinate)."""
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
        """The coordinates of the nearest theta that the constraints and the fixed values allow,
        moved inside the constraints by about `margin`.
        """
        theta = self.with_held(theta)
        if self.squeezed is not None:
            theta[self.squeezed] /= self._room(theta)[0]
        v = self.transform.inverse(self.transform.points_of(self.units.standardise(theta)), margin)
        before, after = self.stretches
        if after:
            # Zeros are moved slightly, as a matrix of length zero has no direction.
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
        """The problem on the observations from `begin` to before `end`. All are in the estimation
        sample, unless `estimation_rows` gives a smaller number.
        """
        return replace(self, data=self.data.window(begin, end, estimation_rows))

    def without_appended_rows(self) -> "Problem":
        """The problem on its estimation sample."""
        return self.window(0, self.data.estimation_rows)

    def without_priors(self) -> Self:
        """The problem with flat priors, for maximum likelihood."""
        return replace(self, priors=dict.fromkeys(self.layout.index, FLAT))
