"""The correlation target `corr`, estimated from the standardised residuals.

On complete data it is their sample correlation matrix. With gaps, each pair's correlation comes
from the observations that the pair shares, and such a matrix need not be positive definite. It is
therefore built in order of length: the longest series first, and then each group of shorter ones,
which changes its own rows and columns alone.

Here and in the rest of step two, x is (observation, series), with NaN in gaps.
"""

import numpy as np
from scipy import linalg, sparse

from bayes_mgarch.core.panel.problem import Shared
from bayes_mgarch.inference.mle.target_errors import effects, gains
from bayes_mgarch.support.algebra import is_positive, unit_diagonal

# A pair that shares fewer observations has no sample correlation worth the name.
LEAST_OVERLAP = 10
# An eigenvalue of a correlation matrix below this counts as zero.
_SINGULAR = 1e-8
# The first group holds the series with at least this share of the longest one's observations, so
# that holidays alone do not split a panel.
_NEARLY_COMPLETE = 0.9
# Each later group reaches down to this share of its longest series. That keeps the groups few.
_SIMILAR_LENGTH = 0.5
# A matrix with a smaller share of nonzero entries is multiplied faster as a sparse one.
_SPARSE = 0.05


def overlaps(x: np.ndarray) -> np.ndarray:
    """The number of observations that each two series share."""
    seen = 1.0 * ~np.isnan(x)
    return np.full((x.shape[1],) * 2, float(len(x))) if seen.all() else seen.T @ seen


def sample_correlation(x: np.ndarray) -> np.ndarray:
    """x′x scaled to a unit diagonal, pair by pair. It is NaN where a pair shares too little."""
    seen = ~np.isnan(x)
    if seen.all():
        return unit_diagonal(x.T @ x)
    filled = np.nan_to_num(x)
    squares = np.where(overlaps(x) >= LEAST_OVERLAP, (filled**2).T @ seen, np.nan)
    return np.where(np.eye(len(squares)), 1.0, filled.T @ filled / np.sqrt(squares * squares.T))


def shrunk_eigenvalues(values: np.ndarray, n: float) -> np.ndarray:
    """The analytical nonlinear shrinkage of Ledoit and Wolf (2020), for n observations."""
    c, root5 = min(len(values) / n, 1.0), np.sqrt(5)
    widths = values * n ** (-1 / 3)
    u = (values[:, None] - values) / widths
    parabola = 1 - u**2 / 5
    density = np.mean(3 / (4 * root5) * np.maximum(parabola, 0) / widths, axis=1)
    # At the kernel's ends the logarithm is infinite, and its product with the parabola is zero.
    above, below = (np.maximum(np.abs(root5 + sign * u), 1e-300) for sign in (-1, 1))
    transforms = -3 / 10 * u + 3 / (4 * root5) * parabola * np.log(above / below)
    hilbert = np.mean(transforms / widths, axis=1) / np.pi
    reach = np.pi * c * values
    return values / ((reach * density) ** 2 + (1 - c - reach * hilbert) ** 2)


def is_definite(corr: np.ndarray) -> bool:
    return is_positive(corr - _SINGULAR * np.eye(len(corr)))


def _with_eigenvalues_mended(corr: np.ndarray, shrink: bool, n: float) -> np.ndarray:
    """A positive definite version of a correlation matrix of n observations, shrunk if asked."""
    if not shrink and is_definite(corr):
        return corr
    values, vectors = np.linalg.eigh(corr)
    # A negative eigenvalue shows how much noise there is in the smallest ones.
    values = np.maximum(values, max(-values[0], _SINGULAR))
    if shrink:
        values = shrunk_eigenvalues(values, n)
    return unit_diagonal((vectors * values) @ vectors.T)


def _groups_by_length(lengths: np.ndarray) -> list[np.ndarray]:
    """The series in groups of about equal length, the longest first."""
    groups, left, share = [], np.ones(len(lengths), dtype=bool), _NEARLY_COMPLETE
    while left.any():
        groups.append(np.flatnonzero(left & (lengths >= share * lengths[left].max())))
        left[groups[-1]], share = False, _SIMILAR_LENGTH
    return groups


def _extended(corr: np.ndarray, slopes: np.ndarray, residual: np.ndarray) -> np.ndarray:
    """`corr` with more series, given their regression on its own and the residuals' covariance."""
    cross = slopes @ corr
    return unit_diagonal(np.block([[corr, cross.T], [cross, cross @ slopes.T + residual]]))


def _implied_by_regression(corr: np.ndarray, x: np.ndarray, evidence: np.ndarray) -> np.ndarray:
    """`corr` extended to all series of x, each of which is regressed on just two things: the first
    principal component of those in `corr`, and the one of them that explains it best.

    `evidence` (new series, old series) ranks the candidates. The result is positive definite.
    """
    k = len(corr)
    component = linalg.eigh(corr, subset_by_index=[k - 1, k - 1])[1][:, 0]
    longer, is_present = np.nan_to_num(x[:, :k]), ~np.isnan(x[:, :k])
    factor, slopes, variances = longer @ component, np.zeros(evidence.shape), []
    for row, y, partner in zip(slopes, x[:, k:].T, evidence.argmax(axis=1), strict=True):
        seen = ~np.isnan(y)
        design = np.column_stack([factor[seen], longer[seen, partner]])
        on_factor, on_partner = coefficients = np.linalg.lstsq(design, y[seen])[0]
        # A series has a part in the factor only while it has returns.
        row += on_factor * component * is_present[seen].mean(axis=0)
        row[partner] += on_partner
        variances.append(np.mean((y[seen] - design @ coefficients) ** 2) + _SINGULAR)
    return _extended(corr, slopes, np.diag(variances))


def _with_shorter_series(
    corr: np.ndarray, x: np.ndarray, pairwise: np.ndarray, overlap: np.ndarray
) -> np.ndarray:
    """`corr` extended to all series of x, with its own entries left as they are.

    The new entries are the `pairwise` correlations, if those keep the matrix clear of singular.
    Otherwise they move toward the ones that a regression implies, just as far as is needed.
    """
    k = len(corr)
    safe = _implied_by_regression(corr, x, np.nan_to_num(pairwise**2 * overlap)[k:, :k])
    wanted = np.where(np.isnan(pairwise), safe, pairwise)
    wanted[:k, :k] = corr
    # The least ratio, over all portfolios, of the variance under `wanted` to that under `safe`.
    ratio = linalg.eigh(wanted, safe, eigvals_only=True, subset_by_index=[0, 0])[0]
    # Taking correlations from different periods overstates a new series' R² by about the sum of
    # these terms. A negative ratio shows more noise besides. The ratio is kept above that noise.
    longer = np.maximum.outer(overlap.diagonal(), overlap.diagonal())
    mismatch = np.where(np.isnan(pairwise), 0.0, 1 / np.maximum(overlap, 1) - 1 / longer)
    noise = mismatch[k:].sum(axis=1).mean() + max(-ratio, 0.0)
    least_ratio = noise / (1 + noise)
    if ratio >= least_ratio:
        return wanted
    return safe + (1 - least_ratio) / (1 - ratio) * (wanted - safe)


def estimate_target(x: np.ndarray, shrink: bool, weights: np.ndarray | None = None) -> np.ndarray:
    """A positive definite correlation matrix, with these `weights` on the observations."""
    overlap = overlaps(x)
    groups = _groups_by_length(overlap.diagonal())
    x = x if weights is None else x * np.sqrt(weights)[:, None]
    order, k = np.concatenate(groups), len(groups[0])
    if len(groups) > 1:
        x, overlap = x[:, order], overlap[np.ix_(order, order)]
    pairwise = sample_correlation(x)

    longest = pairwise[:k, :k]
    if (unknown := np.isnan(longest)).any():
        known = longest[~unknown & ~np.eye(k, dtype=bool)]
        longest = np.where(unknown, known.sum() / max(len(known), 1), longest)
    corr = _with_eigenvalues_mended(longest, shrink, overlap[:k, :k].mean())
    plain = _with_eigenvalues_mended(longest, False, 0) if shrink and len(groups) > 1 else corr
    for group in groups[1:]:
        k, n = len(corr), len(corr) + len(group)
        plain = _with_shorter_series(plain, x[:, :n], pairwise[:n, :n], overlap[:n, :n])
        if not shrink:
            corr = plain
            continue
        # The formula for shrinkage needs more observations than series. Only the new series'
        # regression is taken from its result, so that the longer series keep their entries.
        is_long_enough = overlap.diagonal()[k:n].mean() > n
        whole = _with_eigenvalues_mended(plain, is_long_enough, overlap[:n, :n].mean())
        slopes = np.linalg.solve(whole[:k, :k], whole[:k, k:]).T
        corr = _extended(corr, slopes, whole[k:, k:] - slopes @ whole[:k, k:])
    corr = corr[np.ix_(np.argsort(order), np.argsort(order))]
    return np.where(np.eye(len(corr)), 1.0, (corr + corr.T) / 2)


def row_gains(shared: Shared, rows: int) -> np.ndarray:
    """How far Q's memory magnifies each date's shock in a sample mean."""
    return gains(shared.dcc_a, 1 - shared.persistence, rows)


def target_influence(
    x: np.ndarray, target: np.ndarray, shared: Shared, slopes: np.ndarray
) -> np.ndarray:
    """Each date's influence on Σ slopes ∘ target, for symmetric slopes.

    Its influence on one correlation is gain (x_i x_j - corr (x_i² + x_j²) / 2) / overlap.
    """
    filled, seen, gain = np.nan_to_num(x), 1.0 * ~np.isnan(x), row_gains(shared, len(x))
    weighted = (weights := slopes / np.maximum(overlaps(x), 1)) * target
    if np.count_nonzero(slopes) < _SPARSE * slopes.size:  # a composite likelihood's pairs
        weights, weighted = sparse.csr_array(weights), sparse.csr_array(weighted)
    products = np.einsum("it,ti->t", weights @ filled.T, filled)
    return gain * (products - np.einsum("it,ti->t", weighted @ filled.T**2, seen))


def target_influences(x: np.ndarray, target: np.ndarray, shared: Shared) -> np.ndarray:
    """The influences (pair, date) on each correlation, for a few series without gaps."""
    corr = target[np.triu_indices(len(target), 1)]
    return effects(x.T, corr[:, None]) * row_gains(shared, len(x))


def target_std_err(x: np.ndarray, target: np.ndarray, shared: Shared) -> np.ndarray:
    """The standard errors (k, k) from those influences; NaN where a pair shares too little."""
    filled, overlap = np.nan_to_num(x), np.maximum(overlaps(x), 1)
    squares = (filled * row_gains(shared, len(x))[:, None]) ** 2
    m22, m31 = squares.T @ filled**2, (squares * filled).T @ filled
    m40 = (squares * filled**2).T @ ~np.isnan(x)
    total = m22 * (1 + target**2 / 2) - target * (m31 + m31.T) + target**2 * (m40 + m40.T) / 4
    return np.where(overlap >= LEAST_OVERLAP, np.sqrt(np.maximum(total, 0)) / overlap, np.nan)
