"""One sample from chains that keep to different modes: each mode's draws, by its mass."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import softmax

from bayes_mgarch.likelihood.problem import Problem
from bayes_mgarch.sampling import convergence
from bayes_mgarch.sampling.bridge import Box, Integral
from bayes_mgarch.sampling.chains import Chains, joined, stacked, thinned
from bayes_mgarch.sampling.draws import Draws
from bayes_mgarch.sampling.engine import Steps
from bayes_mgarch.sampling.strata import Partition, Stratum
from bayes_mgarch.support.findings import Finding, Note
from bayes_mgarch.support.wording import listed

REAL_MASS = 0.01
_WEIGHT_ERROR = 0.03
# A lesser mode has fewer draws, and its R-hat is noisier.
_LESSER_R_HAT = 1.05


def steps_to_stay(problem: Problem, chains: int) -> int:
    """Chains that spend fewer steps than this near a mode have left it for good."""
    return 8 * (problem.transform.size + chains)


@dataclass(frozen=True)
class Mixture:
    """`groups` are chains from each mode. A step counts for whichever part it is in."""

    problem: Problem
    groups: list[Chains]

    @cached_property
    def _steps(self) -> Steps:
        longest = max(len(group.steps) for group in self.groups)
        steps = joined([x for i in range(longest) for g in self.groups for x in g.steps[i : i + 1]])
        return steps | {"v": self.problem.folded(steps["v"])}

    @cached_property
    def partition(self) -> Partition:
        modes = self.problem.folded(np.array([group.mode.top.v for group in self.groups]))
        return Partition.around(Box(*self.problem.transform.bounds), modes, self._steps["v"])

    @cached_property
    def _parts(self) -> dict[int, Steps]:
        """The steps in each part that has enough, cut into as many chains as were asked for."""
        labels, parts = self.partition.labels(self._steps["v"]), {}
        chains = self.groups[0].settings.chains
        for part in range(len(self.groups)):
            own = np.flatnonzero(labels == part)
            if len(own) >= steps_to_stay(self.problem, chains):
                by_chain = own[: len(own) // chains * chains].reshape(chains, -1)
                parts[part] = {name: x[by_chain] for name, x in self._steps.items()}
        return parts

    @cached_property
    def strata(self) -> dict[int, Stratum]:
        return {
            part: Stratum(steps["v"], self.groups[part].shear, self.partition, part)
            for part, steps in self._parts.items()
        }

    @cached_property
    def _masses(self) -> dict[int, Integral]:
        rng = np.random.default_rng(self.groups[0].settings.seed)
        return {part: stratum.log_mass(self.problem, rng) for part, stratum in self.strata.items()}

    @cached_property
    def weights(self) -> dict[int, float]:
        """Of the parts with real mass, the heaviest first; none if some mass is not known."""
        values = np.array([mass.value for mass in self._masses.values()])
        if not len(values) or np.isnan(values).any():
            return {}
        shares = dict(zip(self._masses, softmax(values), strict=True))
        real = sorted(
            (part for part in shares if shares[part] >= REAL_MASS), key=shares.__getitem__
        )
        return {part: shares[part] / sum(shares[i] for i in real) for part in reversed(real)}

    def _failures(self) -> list[str]:
        """Mixed draws look well mixed, so each part is checked alone too."""
        found, asked = [], self.groups[0].settings.draws
        for rank, (part, weight) in enumerate(self.weights.items()):
            v = self.strata[part].v
            kept = v[:, :: max(v.shape[1] // asked, 1)]
            checks = convergence.diagnose(self.problem, self.problem.theta_of_chains(kept))
            limit = _LESSER_R_HAT if rank else convergence.MAX_R_HAT
            enough = checks[["ess_bulk", "ess_tail"]].min(axis=None) >= weight * convergence.MIN_ESS
            if not (checks["r_hat"].max() <= limit and enough and v.shape[1] >= weight * asked):
                found.append(
                    f"The chains have not mixed within the mode that holds {weight:.0%} of the "
                    f"posterior (R-hat {checks['r_hat'].max():.3f}). Raise draws=."
                )
        if self._error > _WEIGHT_ERROR:
            found.append(f"The modes' weights are uncertain by {self._error:.0%}. Raise draws=.")
        return found

    @property
    def _error(self) -> float:
        """The largest standard error of a weight."""
        w = np.array(list(self.weights.values()))
        errors = np.array([self._masses[part].error for part in self.weights])
        return float(np.linalg.norm((np.diag(w) - np.outer(w, w)) * errors, axis=1).max())

    def _note(self, thetas: list[np.ndarray]) -> str:
        free = self.problem.free
        means = np.array([theta.mean(axis=0)[free] for theta in thetas])
        apart = np.ptp(means, axis=0) / (thetas[0].std(axis=0)[free] + 1e-300)
        most = np.argsort(-apart)[:3]
        labels = self.problem.labels[free][most[apart[most] >= apart.max() / 2]]
        shares = listed([f"{weight:.0%}" for weight in self.weights.values()])
        return Note(
            Finding.SEVERAL_MODES,
            f"The posterior has {len(means)} modes, which differ most in {listed(labels)}. Each "
            f"was sampled and given its share of the draws ({shares}). "
            "A mean may lie between them.",
            str(len(means)),
        )

    def draws(self) -> Draws:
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
        kept = stacked(chains)
        theta = self.problem.theta_of_chains(kept.pop("v"))
        strata = tuple(self.strata[part] for part in self.weights)
        notes = []
        if len(strata) > 1:
            notes.append(
                self._note(
                    [self.problem.theta(x.v[:, ::10].reshape(-1, x.v.shape[-1])) for x in strata]
                )
            )
        return Draws(theta, kept, settings, notes, self._failures(), strata=strata)
