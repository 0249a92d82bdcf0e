"""From a saved file to a fit."""

from bayes_mgarch.fits.point import PointFit
from bayes_mgarch.fits.posterior import Posterior
from bayes_mgarch.sampling.draws import Draws
from bayes_mgarch.storage.loading import read_fit
from bayes_mgarch.support.writing import PathLike


def load(path: PathLike) -> PointFit | Posterior:
    """A fit that `save` wrote, in this release or an earlier one. No code in the file is run."""
    problem, result = read_fit(path)
    return Posterior(problem, result) if isinstance(result, Draws) else PointFit(problem, result)
