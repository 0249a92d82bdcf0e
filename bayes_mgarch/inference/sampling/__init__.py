"""The posterior by Hamiltonian Monte Carlo, its marginal likelihood, and draws from the prior.

`nuts.sample` is the way in. It finds the posterior's modes, and runs the No-U-Turn Sampler, NUTS
(Hoffman and Gelman 2014), through nutpie. The chains are judged by rank-normalised R-hat and by
bulk and tail effective sample sizes, ESS (Vehtari, Gelman, Simpson, Carpenter and Bürkner 2021).
Marginal likelihoods come from bridge sampling (Meng and Wong 1996).

We depart from the usual practice in these ways:

- NUTS does not move in logarithms of the parameters. It moves in coordinates that are whitened by
  the curvature at the mode, and that are logarithmic only next to a bound (`geometry`). Curved
  ridges are straightened too (`straighten`). Chains start about the mode, not anywhere.
- Chains that fail R-hat or ESS are extended and thinned without being asked.
- Chains that diverge are run again by WALNUTS (Bou-Rabee, Carpenter, Kleppe and Liu 2025), which
  splits a leapfrog step until the energy is kept. Ours always takes the fewest halvings that will
  do, and ends an orbit at a hard bound without calling it a divergence (`walnuts`, `orbit`).
- Chains are not trusted to cross between modes. Each mode is sampled alone, and the draws are
  mixed in proportion to the modes' masses (`mixture`, `strata`).
- The bridge's proposal is a normal copula on the draws' own margins, not a normal (`bridge`).

Three vectors recur. `theta` holds the parameters in the data's units. `v` holds coordinates in
which every constraint is a bound, and `x` the whitened ones in which the chains move.
"""
