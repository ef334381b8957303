"""Problems that several tests share, so that they share compiled programs too."""

import numpy as np

import jaxhedge as jh

SEVEN = np.arange(7, 14) / 10
NINE = np.arange(16, 25) / 20
OTHER_CALL = jh.Call(1.0, on=jh.Asset(1))


def pair(rho=0.9, **changes):
    """The paper's Figure 2."""
    return jh.CorrelatedGBM(
        **{"spot": [1, 1], "drift": [0.12, 0.12], "vol": [0.2, 0.2], "rho": rho} | changes
    )


def mild(**changes):
    """The paper's Figure 3."""
    terms = {"spot": 1.0, "drift": 0.1, "v0": 0.04, "kappa": 1.0, "theta": 0.04, "xi": 0.1, "rho": 0.0}
    return jh.Heston(**terms | changes)


def skewed(**changes):
    """An equity-like model that breaks the Feller condition."""
    return mild(**{"drift": 0.07, "kappa": 2.0, "xi": 0.5, "rho": -0.7} | changes)


def codes(result):
    return [notice.code for notice in result.warnings]
