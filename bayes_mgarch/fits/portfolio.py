from bayes_mgarch.fits.core import FitCore


class Portfolio(FitCore):
    pass
