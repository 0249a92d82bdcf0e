from bayes_mgarch.fits.core import FitCore


class Transmission(FitCore):
    pass
