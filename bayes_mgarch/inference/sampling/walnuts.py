"""WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025): NUTS that halves a step where it must.

One step size cannot suit both the bulk of a posterior and a narrow neck. NUTS then diverges, or
crawls everywhere. Here the bulk sets the step, and only the neck pays for smaller ones.
"""

from dataclasses import dataclass
from threading import Event

import numpy as np

from bayes_mgarch.inference.sampling import orbit
from bayes_mgarch.inference.sampling.compiled_density import CompiledDensity
from bayes_mgarch.inference.sampling.runner import Iterations, Job, OutOfGradientsError

# Warm-up aims at this share of halved steps: the bulk then sets the step size, and a neck does not.
HALVED_SHARE = 0.1
# In posterior standard deviations. It is small, as warm-up soon raises a step that is too short.
FIRST_STEP_SIZE = 0.2
# The step size varies by this share, as orbits of one length could come full circle unnoticed.
JITTER = 0.2
# Draws further out than this quantile are pulled in to it before the metric is fitted.
WINSORISED_QUANTILE = 0.9


def metric_root(density: CompiledDensity, x: np.ndarray) -> np.ndarray:
    """A root of the inverse mass matrix for WALNUTS, from draws x (draw, coordinate).

    The matrix is the geometric mean of cov(x) and cov(gradient)⁻¹, under which the draws and their
    gradients are most nearly standard normal (Seyboldt, Carlson and Carpenter).
    """

    def robust_covariance(rows: np.ndarray) -> np.ndarray:
        # A few draws from a neck, or from a heavy tail, must not set the scale.
        rows = rows - np.median(rows, axis=0)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rows = rows * np.minimum(1, np.quantile(lengths, WINSORISED_QUANTILE) / (lengths + 1e-300))
        return (rows.T @ rows + np.eye(x.shape[1])) / (len(rows) + 1)

    values, gradients = map(np.array, zip(*map(density, x), strict=True))
    root = np.linalg.cholesky(robust_covariance(x))
    of_gradients = robust_covariance(gradients[np.isfinite(values)])
    stiffness, axes = np.linalg.eigh(root.T @ of_gradients @ root)
    return root @ axes * stiffness**-0.25


class Orbits:
    """The transitions of one chain. An orbit is the leapfrog path from which a draw is taken."""

    def __init__(
        self, density: CompiledDensity, root: np.ndarray, max_depth: int, seed: int
    ) -> None:
        self.n, self.max_depth, self.rng = len(root), max_depth, np.random.default_rng(seed)
        self.density, self.root = density, np.ascontiguousarray(root)
        self.tally, self._spare = np.zeros(4, np.int64), np.empty((3, self.n))
        arrays = [density.table, self.root, *self._spare, self.tally]
        self._addresses = [density.function.address, *(array.ctypes.data for array in arrays)]

    def state_at(self, x: np.ndarray) -> np.ndarray:
        """The state at x, laid out as in `orbit`, with no momentum yet."""
        value, gradient = self.density(x)
        position = np.linalg.solve(self.root, x)
        return np.concatenate([position, np.zeros(self.n), gradient @ self.root, [value]])

    def _energy(self, states: np.ndarray) -> np.ndarray:
        """The Hamiltonian of each state."""
        momentum = states[..., self.n : 2 * self.n]
        return 0.5 * np.vecdot(momentum, momentum) - states[..., -1]

    def _extended(self, end: np.ndarray, step: float, count: int) -> tuple[int, np.ndarray]:
        """Take `count` steps from one end of the orbit. Return how they ended, and their states."""
        path = np.empty((count + 2, len(end)))
        path[1] = end
        outcome = orbit.extender()(self.n, len(path), step, path.ctypes.data, *self._addresses)
        return outcome, path[2:]

    def transition(self, state: np.ndarray, step: float) -> tuple[np.ndarray, dict[str, float]]:
        """Double the orbit until it turns, and draw a state from it, favouring the newer half."""
        n, rng = self.n, self.rng
        state = np.concatenate([state[:n], rng.standard_normal(n), state[2 * n :]])
        ends, first_energy, self.tally[:] = np.array([state, state]), self._energy(state), 0
        weight, accepted, depth, outcome = 1.0, 0.0, 0, orbit.ACCURATE
        while outcome == orbit.ACCURATE and depth < self.max_depth:
            side = int(rng.random() < 0.5)
            outcome, half = self._extended(ends[side], step if side else -step, 2**depth)
            if outcome == orbit.ACCURATE:
                weights = np.exp(first_energy - self._energy(half))
                running = weights.cumsum()
                if rng.random() * weight < running[-1]:
                    state = half[running.searchsorted(rng.random() * running[-1])]
                weight, accepted = weight + running[-1], accepted + np.minimum(weights, 1).sum()
                ends[side], depth = half[-1], depth + 1
                has_turned = orbit.has_turned(ends[0].tolist(), ends[1].tolist(), 1.0)
                outcome = orbit.TURNED if has_turned else outcome
        energy = float(self._energy(state))
        return state, {
            "tree_depth": depth,
            "reached_max_treedepth": outcome == orbit.ACCURATE,
            "acceptance_rate": accepted / max(2**depth - 1, 1),
            "lp": state[-1],
            "n_steps": self.tally[orbit.GRADIENTS],
            "diverging": outcome == orbit.INACCURATE,
            "step_size": step,
            "energy": energy,
            "energy_error": energy - first_energy,
            "halvings": self.tally[orbit.DEEPEST],
        }


@dataclass(kw_only=True)
class WalnutsJob(Job):
    """A chain of WALNUTS under the metric `root`. Warm-up adapts the step size alone."""

    root: np.ndarray

    def run(self, stop: Event, shows_progress: bool) -> Iterations:
        orbits = Orbits(self.density, self.root, self.max_depth, self.seed)
        state, step, rows = orbits.state_at(self.start), FIRST_STEP_SIZE, []
        while self.iterations_done < self.tune + self.length:
            self.iterations_done += 1
            jitter = 1 + JITTER * orbits.rng.uniform(-1, 1)
            state, statistics = orbits.transition(state, step * jitter)
            self.gradients_spent += int(statistics["n_steps"])
            if stop.is_set() or self.gradients_spent > self.max_gradients:
                raise OutOfGradientsError
            if self.iterations_done <= self.tune:
                halved = orbits.tally[orbit.HALVED] / orbits.tally[orbit.STEPS]
                # Robbins and Monro's rule, on the logarithm of the step size.
                step *= np.exp((HALVED_SHARE - halved) * 2 / (self.iterations_done + 10) ** 0.75)
            else:
                rows.append(statistics | {"x": self.root @ state[: orbits.n]})
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
