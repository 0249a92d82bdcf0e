"""WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025): NUTS that halves a step where it must.

One step size cannot suit both the bulk of a posterior and a narrow neck. NUTS then diverges, or
crawls everywhere. Here the bulk sets the step, and only the neck pays for smaller ones.
"""

from dataclasses import dataclass
from threading import Event

import numpy as np

from bayes_mgarch.inference.sampling import orbit
from bayes_mgarch.inference.sampling.engine import Job, Steps, TooCostlyError
from bayes_mgarch.inference.sampling.target import Target

# Warm-up aims at this share of steps that are halved.
_HALVED = 0.1
_FIRST_STEP = 0.2
# Orbits of one length could come full circle unnoticed.
_JITTER = 0.2
_USUAL = 0.9


def metric_root(target: Target, x: np.ndarray) -> np.ndarray:
    """A root of the covariance under which draws x and their gradients are most nearly standard
    normal: the geometric mean of cov(x) and cov(gradient)⁻¹ (Seyboldt, Carlson and Carpenter)."""

    def usual_covariance(rows: np.ndarray) -> np.ndarray:
        # A few draws from a neck, or from a heavy tail, must not set the scale.
        rows = rows - np.median(rows, axis=0)
        lengths = np.linalg.norm(rows, axis=1, keepdims=True)
        rows = rows * np.minimum(1, np.quantile(lengths, _USUAL) / (lengths + 1e-300))
        return (rows.T @ rows + np.eye(x.shape[1])) / (len(rows) + 1)

    values, gradients = map(np.array, zip(*map(target, x), strict=True))
    root = np.linalg.cholesky(usual_covariance(x))
    stiffness, axes = np.linalg.eigh(
        root.T @ usual_covariance(gradients[np.isfinite(values)]) @ root
    )
    return root @ axes * stiffness**-0.25


class Orbits:
    """The transitions of one chain."""

    def __init__(self, target: Target, root: np.ndarray, max_depth: int, seed: int) -> None:
        self.n, self.max_depth, self.rng = len(root), max_depth, np.random.default_rng(seed)
        self.target, self.root = target, np.ascontiguousarray(root)
        self.tally, self._spare = np.zeros(4, np.int64), np.empty((3, self.n))
        arrays = [target.table, self.root, *self._spare, self.tally]
        self._addresses = [target.function.address, *(array.ctypes.data for array in arrays)]

    def state_at(self, x: np.ndarray) -> np.ndarray:
        value, gradient = self.target(x)
        position = np.linalg.solve(self.root, x)
        return np.concatenate([position, np.zeros(self.n), gradient @ self.root, [value]])

    def _energy(self, states: np.ndarray) -> np.ndarray:
        momentum = states[..., self.n : 2 * self.n]
        return 0.5 * np.vecdot(momentum, momentum) - states[..., -1]

    def _extended(self, end: np.ndarray, step: float, count: int) -> tuple[int, np.ndarray]:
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
    """Warm-up has but the step size to find."""

    root: np.ndarray

    def run(self, stop: Event, counted: bool) -> Steps:
        orbits = Orbits(self.target, self.root, self.max_depth, self.seed)
        state, step, rows = orbits.state_at(self.start), _FIRST_STEP, []
        while self.done < self.tune + self.steps:
            self.done += 1
            jitter = 1 + _JITTER * orbits.rng.uniform(-1, 1)
            state, statistics = orbits.transition(state, step * jitter)
            self.spent += int(statistics["n_steps"])
            if stop.is_set() or self.spent > self.most_gradients:
                raise TooCostlyError
            if self.done <= self.tune:
                halved = orbits.tally[orbit.HALVED] / orbits.tally[orbit.STEPS]
                step *= np.exp((_HALVED - halved) * 2 / (self.done + 10) ** 0.75)
            else:
                rows.append(statistics | {"x": self.root @ state[: orbits.n]})
        return {name: np.array([row[name] for row in rows]) for name in rows[0]}
