"""Information criteria."""

import numpy as np


def criteria(loglik: float, parameters: int, observations: int) -> dict[str, float]:
    """The information criteria of Akaike, Schwarz, and Hannan and Quinn. Lower is better."""
    penalties = {"aic": 2, "bic": np.log(observations), "hqic": 2 * np.log(np.log(observations))}
    return {name: float(each * parameters - 2 * loglik) for name, each in penalties.items()}
