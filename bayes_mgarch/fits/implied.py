from bayes_mgarch.fits.core import FitCore


class Implied(FitCore):
    pass
