"""Point estimates, by maximum likelihood or as the posterior mode, and their standard errors.

**The optimiser** (`bhhh`) works in coordinates in which every constraint is a bound. It begins with
the steps of Berndt, Hall, Hall and Hausman (1974), whose curvature is the outer product of the
exact scores, with a backtracking line search under Armijo's rule. We depart from BHHH in three
ways. Each step solves its quadratic problem within the bounds, by an active-set method. Near the
maximum, where BHHH converges only linearly, BFGS updates with Powell's damping take over
(`quasi_newton`). And a final Newton step, on differences of the exact gradient, confirms that the
point is a maximum.

**The search** (`search`) starts from least squares and from the fits of the models that this one
nests. Where the likelihood is likely to have several maxima, it then tries starts that are built
for each known cause (`starts`, `arma_starts`), rather than random ones. These run side by side,
and the hopeless are dropped early (`race`, `maxima`). This part is our own, and is no guarantee of
the global maximum.

**Invertibility.** Smooth penalties, which are zero elsewhere, keep the search to models whose
filters forget their starting values (`invertibility`, `amplification`, and
`core.likelihood.egarch_limit`). Wintenberger (2013) and Blasques, Gorgi, Koopman and Wintenberger
(2018) impose bounds that hold for every starting value. We require it only along the fitted path.

**Standard errors** (`standard_errors`) are by default the sandwich of Bollerslev and Wooldridge
(1992), with a correction for observations of high leverage (`leverage`). Beside a bound they are
widened after Andrews (1999). `two_step` follows Engle and Sheppard (2001), and `bootstrap` gives
intervals where no normal approximation holds.

Throughout, theta is the vector of all parameters in the data's units, an entry is one of its
elements, and v is the vector of the optimiser's coordinates. A run is one call of the optimiser.
A score is the derivative of one observation's log likelihood.
"""
