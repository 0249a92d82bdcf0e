"""One sample from chains that keep to different modes: each mode's draws, by its mass."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy.special import softmax

from bayes_mgarch.core.likelihood.problem import Problem
from bayes_mgarch.inference.sampling import convergence
from bayes_mgarch.inference.sampling.bridge import Box, Integral
from bayes_mgarch.inference.sampling.chains import Chains, iterations_to_stay, joined, thinned
from bayes_mgarch.inference.sampling.draws import Draws, Settings
from bayes_mgarch.inference.sampling.runner import Iterations
from bayes_mgarch.inference.sampling.strata import Partition, Stratum
from bayes_mgarch.support.notes import Finding, Note
from bayes_mgarch.support.wording import listed

# A mode with less of the mass than this is left out, as it could not move a 90% interval much.
MIN_MASS = 0.01
# The check fails if a mode's weight has a larger standard error than this.
MAX_WEIGHT_ERROR = 0.03
# The partition is fitted to about this many iterations of each chain, however long it has grown.
ITERATIONS_FOR_PARTITION = 1000
# A lesser mode has fewer draws, so its R-hat is noisier and has this wider limit.
MAX_R_HAT_OF_LESSER_MODE = 1.05


@dataclass(frozen=True)
class Mixture:
    """The posterior from a group of chains at each mode, the main group first.

    The space is cut into one part for each group, and a group's iterations count while they are in
    its own part. Parts are numbered as the groups are. With one group, this is simply its draws.
    """

    groups: list[Chains]

    @classmethod
    def of(cls, groups: list[Chains], settings: Settings) -> "Mixture":
        """The mixture of the groups that have stayed at their modes. The others' modes are part of
        these. A pilot run whose draws are needed is first replaced by chains with `settings`."""
        mixture = cls(groups)
        if len(groups) == 1:
            return mixture
        counts = [len(own["v"]) for own in mixture._in_own_part]
        if min(counts) < iterations_to_stay(len(mixture._main_mode), settings.chains):
            # If the main chains are those that left, they stand for the mode that they went to.
            visits = np.bincount(mixture._labels[0].ravel(), minlength=len(groups))
            gone = int(np.argmin(counts)) or int(visits[1:].argmax()) + 1
            return cls.of(groups[:gone] + groups[gone + 1 :], settings)
        pilots = [chains for chains in mixture.in_use.values() if chains.is_pilot_run]
        for chains in pilots:
            chains.promote(settings)
        return cls.of(groups, settings) if pilots else mixture

    @property
    def problem(self) -> Problem:
        return self.groups[0].objective.problem

    @property
    def _main_mode(self) -> np.ndarray:
        """The main mode's coordinates. Matrices of open sign take their sign from it."""
        return self.groups[0].mode.v

    @cached_property
    def _iterations(self) -> list[Iterations]:
        """Each group's arrays (chain, iteration, ...), with those signs settled."""
        each = [joined(group.iterations, np.stack) for group in self.groups]
        return [x | {"v": self.problem.folded(x["v"], self._main_mode)} for x in each]

    @cached_property
    def partition(self) -> Partition:
        """The cut of the space into parts."""
        modes = self.problem.folded(np.array([x.mode.v for x in self.groups]), self._main_mode)
        v = [chain for record in self._iterations for chain in record["v"]]
        evenly = np.concatenate([x[:: max(len(x) // ITERATIONS_FOR_PARTITION, 1)] for x in v])
        return Partition.around(Box(*self.problem.transform.bounds), modes, evenly)

    @cached_property
    def _labels(self) -> list[np.ndarray]:
        """For each group, the part that it is in at each (chain, iteration)."""
        return [self.partition.labels(record["v"]) for record in self._iterations]

    @cached_property
    def _in_own_part(self) -> list[Iterations]:
        """Each group's iterations in its own part, end to end."""
        return [
            {name: x[self._labels[part] == part] for name, x in record.items()}
            for part, record in enumerate(self._iterations)
        ]

    @cached_property
    def _parts(self) -> list[Iterations]:
        """Each part's iterations, cut into as many chains as were asked for."""
        chains, parts = self.groups[0].settings.chains, []
        for own in self._in_own_part:
            places = np.arange(len(own["v"]) // chains * chains).reshape(chains, -1)
            parts.append({name: x[places] for name, x in own.items()})
        return parts

    @cached_property
    def strata(self) -> dict[int, Stratum]:
        """Each part's draws, with what is needed to measure its mass."""
        return {
            part: Stratum(own["v"], self._main_mode, self.groups[part].shear, self.partition, part)
            for part, own in enumerate(self._parts)
        }

    @cached_property
    def _masses(self) -> dict[int, Integral]:
        """Each part's log mass, by bridge sampling."""
        rng = np.random.default_rng(self.groups[0].settings.seed)
        return {part: stratum.log_mass(self.problem, rng) for part, stratum in self.strata.items()}

    @cached_property
    def weights(self) -> dict[int, float]:
        """The weight of each part that counts, heaviest first. Empty if a mass is unknown."""
        values = np.array([mass.value for mass in self._masses.values()])
        if np.isnan(values).any():
            return {}
        shares = dict(zip(self._masses, softmax(values), strict=True))
        real = sorted((part for part in shares if shares[part] >= MIN_MASS), key=shares.__getitem__)
        return {part: shares[part] / sum(shares[i] for i in real) for part in reversed(real)}

    @cached_property
    def is_needed(self) -> bool:
        """Whether the main chains alone will not do.

        They will if each visits every part about as often as its weight says.
        """
        if len(self.groups) == 1:
            return False
        if not self.weights:
            return True
        parts = np.arange(len(self.groups))
        visits = (self._labels[0][..., None] == parts).mean(axis=1)
        w = np.array([self.weights.get(int(part), 0.0) for part in parts])
        return bool((np.abs(visits - w) > MIN_MASS / 2 + w * (1 - w) / 2).any())

    @property
    def in_use(self) -> dict[int, Chains]:
        """The groups that the draws come from, by part; all if they cannot be weighed."""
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
            limit = MAX_R_HAT_OF_LESSER_MODE if rank else convergence.MAX_R_HAT
            enough = convergence.least_ess(checks).min() >= weight * convergence.MIN_ESS
            if not (checks["r_hat"].max() <= limit and enough and v.shape[1] >= weight * asked):
                found[part] = checks["r_hat"].max()
        return found

    def _failures(self) -> list[str]:
        """A note for each mode whose chains have not mixed, and one if the weights are unsure."""
        problems = [
            f"The chains have not mixed within the mode that holds {self.weights[part]:.0%} of the "
            f"posterior (R-hat {r_hat:.3f})."
            for part, r_hat in self.unmixed.items()
        ]
        # The largest standard error of a weight, by the delta method.
        w = np.array(list(self.weights.values()))
        errors = np.array([self._masses[part].error for part in self.weights])
        error = np.linalg.norm((np.diag(w) - np.outer(w, w)) * errors, axis=1).max()
        if error > MAX_WEIGHT_ERROR:
            problems.append(f"The modes' weights are uncertain by {error:.0%}.")
        return [convergence.failure(problem, "Raise draws=.") for problem in problems]

    def _note(self) -> str:
        """The note that there are several modes, and where they differ."""
        free = self.problem.free
        few = [np.concatenate(self.strata[part].v[:, ::10]) for part in self.weights]
        thetas = [self.problem.theta(v) for v in few]
        means = np.array([theta.mean(axis=0)[free] for theta in thetas])
        apart = np.ptp(means, axis=0) / (thetas[0].std(axis=0)[free] + 1e-300)
        # Name up to three parameters, of those that differ at least half as much as any.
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

    def _mixed_iterations(self) -> Iterations:
        """Arrays (chain, draw, ...), in which each part has draws in proportion to its weight."""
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
        return joined(chains, np.stack)

    @cached_property
    def draws(self) -> Draws:
        """The posterior's draws, with their checks and their notes."""
        main, notes, failures = self.groups[0], [], []
        if self.is_needed and self.weights:
            kept, failures = self._mixed_iterations(), self._failures()
            strata = tuple(self.strata[part] for part in self.weights)
            notes = [self._note()] if len(strata) > 1 else []
        else:
            kept = main.kept()
            strata = (Stratum(kept["v"], self._main_mode, main.shear),)
        if self.is_needed and not self.weights:
            problem = (
                f"The posterior has {len(self.groups)} modes that could not be weighed against "
                "each other, so the draws may show one alone."
            )
            failures = [convergence.failure(problem, "Raise draws=, or simplify the model.")]
        theta = self.problem.theta_of_chains(kept.pop("v"))
        checks = convergence.diagnose(self.problem, theta)
        return Draws(theta, kept, main.settings, notes, failures, checks, strata)

    @property
    def checks(self) -> pd.DataFrame:
        """The ESS and R-hat of those draws."""
        assert self.draws.checks is not None
        return self.draws.checks
