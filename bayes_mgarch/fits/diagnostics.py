from bayes_mgarch.fits.core import FitCore


class Diagnostics(FitCore):
    pass
