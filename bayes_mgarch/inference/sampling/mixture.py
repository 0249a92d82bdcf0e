"""One sample from chains that keep to different modes: each mode's draws, by its mass."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.sampling import convergence
from bayes_mgarch.inference.sampling.bridge import Box, Integral
from bayes_mgarch.inference.sampling.chains import Chains, by_chain, joined, thinned
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.inference.sampling.engine import Steps
from bayes_mgarch.inference.sampling.strata import Partition, Stratum
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.wording import listed

REAL_MASS = 0.01
_WEIGHT_ERROR = 0.03
_TO_PARTITION = 1000  # steps of each chain
# A lesser mode has fewer draws, and its R-hat is noisier.
_LESSER_R_HAT = 1.05


def steps_to_stay(problem: Problem, chains: int) -> int:
    """Chains that spend fewer steps than this near a mode have left it for good."""
    return 8 * (problem.transform.size + chains)


@dataclass(frozen=True)
class Mixture:
    """`groups` are chains from each mode, the main ones first. The space is cut into a part for
    each, and a group's steps count while they are in its own part."""

    problem: Problem
    groups: list[Chains]

    @classmethod
    def of(cls, problem: Problem, groups: list[Chains]) -> "Mixture":
        """Without the groups that have left their mode: it is then part of another."""
        mixture = cls(problem, groups)
        if len(groups) == 1:
            return mixture
        counts = [len(steps["v"]) for steps in mixture._at_home]
        if min(counts) >= steps_to_stay(problem, groups[0].settings.chains):
            return mixture
        # If the main chains are those that left, they stand for the mode that they went to.
        gone = (
            int(np.argmin(counts)) or int(np.bincount(mixture._labels[0].ravel())[1:].argmax()) + 1
        )
        return cls.of(problem, groups[:gone] + groups[gone + 1 :])

    @property
    def _like(self) -> np.ndarray:
        return self.groups[0].mode.top.v

    @cached_property
    def _steps(self) -> list[Steps]:
        each = [by_chain(group.steps) for group in self.groups]
        return [steps | {"v": self.problem.folded(steps["v"], self._like)} for steps in each]

    @cached_property
    def partition(self) -> Partition:
        modes = self.problem.folded(
            np.array([group.mode.top.v for group in self.groups]), self._like
        )
        v = [chain for steps in self._steps for chain in steps["v"]]
        evenly = np.concatenate([chain[:: max(len(chain) // _TO_PARTITION, 1)] for chain in v])
        return Partition.around(Box(*self.problem.transform.bounds), modes, evenly)

    @cached_property
    def _labels(self) -> list[np.ndarray]:
        """Of each group (chain, step): the part that it is in."""
        return [self.partition.labels(steps["v"]) for steps in self._steps]

    @cached_property
    def _at_home(self) -> list[Steps]:
        return [
            {name: x[self._labels[part] == part] for name, x in steps.items()}
            for part, steps in enumerate(self._steps)
        ]

    @cached_property
    def _parts(self) -> list[Steps]:
        """Each part's steps, cut into as many chains as were asked for."""
        chains, parts = self.groups[0].settings.chains, []
        for steps in self._at_home:
            places = np.arange(len(steps["v"]) // chains * chains).reshape(chains, -1)
            parts.append({name: x[places] for name, x in steps.items()})
        return parts

    @cached_property
    def strata(self) -> dict[int, Stratum]:
        return {
            part: Stratum(steps["v"], self._like, self.groups[part].shear, self.partition, part)
            for part, steps in enumerate(self._parts)
        }

    @cached_property
    def _masses(self) -> dict[int, Integral]:
        rng = np.random.default_rng(self.groups[0].settings.seed)
        return {part: stratum.log_mass(self.problem, rng) for part, stratum in self.strata.items()}

    @cached_property
    def weights(self) -> dict[int, float]:
        """Of the parts with real mass, the heaviest first; none if some mass is not known."""
        values = np.array([mass.value for mass in self._masses.values()])
        if np.isnan(values).any():
            return {}
        shares = dict(zip(self._masses, softmax(values), strict=True))
        real = sorted(
            (part for part in shares if shares[part] >= REAL_MASS), key=shares.__getitem__
        )
        return {part: shares[part] / sum(shares[i] for i in real) for part in reversed(real)}

    @cached_property
    def is_needed(self) -> bool:
        """False if each of the main chains visits every part as often as it should."""
        if len(self.groups) == 1:
            return False
        if not self.weights:
            return True
        parts = np.arange(len(self.groups))
        visits = (self._labels[0][..., None] == parts).mean(axis=1)
        w = np.array([self.weights.get(int(part), 0.0) for part in parts])
        return bool((np.abs(visits - w) > REAL_MASS / 2 + w * (1 - w) / 2).any())

    @property
    def in_use(self) -> dict[int, Chains]:
        parts = (self.weights or range(len(self.groups))) if self.is_needed else [0]
        return {part: self.groups[part] for part in parts}

    @cached_property
    def unmixed(self) -> dict[int, float]:
        """The parts that fail their checks, with their R-hat. Mixed draws look well mixed, so each
        part is checked alone too."""
        found, asked = {}, self.groups[0].settings.draws
        for rank, (part, weight) in enumerate(self.weights.items()):
            v = self.strata[part].v
            kept = v[:, :: max(v.shape[1] // asked, 1)]
            checks = convergence.diagnose(self.problem, self.problem.theta_of_chains(kept))
            limit = _LESSER_R_HAT if rank else convergence.MAX_R_HAT
            enough = convergence.least_ess(checks).min() >= weight * convergence.MIN_ESS
            if not (checks["r_hat"].max() <= limit and enough and v.shape[1] >= weight * asked):
                found[part] = checks["r_hat"].max()
        return found

    def _failures(self) -> list[str]:
        found = [
            f"The chains have not mixed within the mode that holds {self.weights[part]:.0%} of the "
            f"posterior (R-hat {r_hat:.3f}). Raise draws=."
            for part, r_hat in self.unmixed.items()
        ]
        if self._error > _WEIGHT_ERROR:
            found.append(f"The modes' weights are uncertain by {self._error:.0%}. Raise draws=.")
        return found

    @property
    def _error(self) -> float:
        """The largest standard error of a weight."""
        w = np.array(list(self.weights.values()))
        errors = np.array([self._masses[part].error for part in self.weights])
        return float(np.linalg.norm((np.diag(w) - np.outer(w, w)) * errors, axis=1).max())

    def _note(self) -> str:
        free = self.problem.free
        thetas = [
            self.problem.theta(np.concatenate(self.strata[i].v[:, ::10])) for i in self.weights
        ]
        means = np.array([theta.mean(axis=0)[free] for theta in thetas])
        apart = np.ptp(means, axis=0) / (thetas[0].std(axis=0)[free] + 1e-300)
        most = np.argsort(-apart)[:3]
        labels = self.problem.labels[free][most[apart[most] >= apart.max() / 2]]
        shares = listed([f"{weight:.0%}" for weight in self.weights.values()])
        return Note(
            f"The posterior has {len(means)} modes, which differ most in {listed(labels)}. Each "
            f"was sampled and given its share of the draws ({shares}). "
            "A mean may lie between them.",
            parameter=listed(labels),
            finding=Finding.SEVERAL_MODES,
            subject=str(len(means)),
        )

    def _mixed_steps(self) -> Steps:
        settings = self.groups[0].settings
        rng = np.random.default_rng(settings.seed)
        edges = np.round(np.cumsum([0, *self.weights.values()]) * settings.draws).astype(int)
        counts, chains = dict(zip(self.weights, np.diff(edges), strict=True)), []
        for chain in range(settings.chains):
            own = [
                thinned({n: x[chain] for n, x in self._parts[i].items()}, counts[i]) for i in counts
            ]
            # Shuffle the parts, but keep each in order, so that its autocorrelation still shows.
            turns = rng.permutation(np.repeat(np.arange(len(own)), list(counts.values())))
            order = np.argsort(np.argsort(turns, kind="stable"))
            chains.append({name: x[order] for name, x in joined(own).items()})
        return by_chain(chains)

    @cached_property
    def draws(self) -> Draws:
        main, notes, failures = self.groups[0], [], []
        if self.is_needed and self.weights:
            kept, failures = self._mixed_steps(), self._failures()
            strata = tuple(self.strata[part] for part in self.weights)
            notes = [self._note()] if len(strata) > 1 else []
        else:
            kept = main.kept()
            strata = (Stratum(kept["v"], self._like, main.shear),)
        if self.is_needed and not self.weights:
            failures = [
                f"The posterior has {len(self.groups)} modes that could not be weighed against each "
                "other, so the draws may show one alone. Raise draws=, or simplify the model."
            ]
        theta = self.problem.theta_of_chains(kept.pop("v"))
        checks = convergence.diagnose(self.problem, theta)
        return Draws(theta, kept, main.settings, notes, failures, checks, strata)

    @property
    def checks(self) -> pd.DataFrame:
        assert self.draws.checks is not None
        return self.draws.checks
