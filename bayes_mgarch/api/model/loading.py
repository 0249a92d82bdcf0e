"""From a saved file to a fit."""

from pathlib import Path
from typing import Any

from bayes_mgarch.api.fits.point import PanelFit, PointFit
from bayes_mgarch.api.fits.posterior import CutPosterior, PanelPosterior, Posterior
from bayes_mgarch.api.model import Model
from bayes_mgarch.api.storage.loading import read_fit
from bayes_mgarch.api.storage.opening import opened
from bayes_mgarch.api.storage.panel import holds_panel, read_panel
from bayes_mgarch.inference.sampling.draws import Draws
from bayes_mgarch.support.writing import PathLike


def load(path: PathLike, custom: Any = None) -> PointFit | Posterior:
    """A fit that `save` wrote, in this release or an earlier one. No code in the file is run.

    Parameters
    ----------
    path : str or path
    custom : class, instance or list of them, optional
        The fit's `Custom` and `CustomInnovation` classes, as a file holds their names and never
        their code. One whose equations or parameters have changed since is refused.

    Returns
    -------
    PointFit or Posterior

    Examples
    --------
    >>> import bayes_mgarch as bm
    >>> import tempfile
    >>> y = bm.to_returns(bm.datasets.ecb_rates()["USD"]).tail(500)
    >>> fit = bm.Model(y).fix({"mu": 0, "omega": 0.01, "alpha": 0.05, "beta": 0.9})
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.nc")
    ...     bm.load(f"{folder}/fit.nc").loglik == fit.loglik
    True
    """
    path = Path(path).expanduser()
    tree = opened(path)
    fit: PointFit | Posterior
    if holds_panel(tree):
        panel, found = read_panel(path, tree, custom)
        fit = PanelPosterior(panel, found) if found.method == "cut" else PanelFit(panel, found)
    else:
        problem, result = read_fit(path, tree, custom)
        if isinstance(result, Draws):
            fit = CutPosterior(problem, result) if result.two_step else Posterior(problem, result)
        else:
            fit = PointFit(problem, result)
    return fit._made_by(Model._from_problem)
