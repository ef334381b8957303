import numpy as np
import pytest
from scipy.stats import norm

import jaxhedge as jh


@pytest.fixture(scope="session")
def pair():
    """The arguments of a hedge of a call on a second asset. Most tests share its compiled programs."""
    return {
        "model": jh.CorrelatedGBM(spot=[1, 1], drift=[0.12, 0.12], vol=[0.2, 0.2], rho=0.9),
        "claim": jh.Call(1.0, on=jh.Asset(1)),
        "instruments": jh.Ladder([0.7, 0.8, 0.9, 1.0, 1.1, 1.2, 1.3]),
        "maturity": 1.0,
    }


@pytest.fixture(scope="session")
def quoted(pair):
    """The same hedge on generated quotes: Black's prices, 2% either side."""
    strikes = pair["instruments"].strikes
    upper = 0.1 - np.log(strikes) / 0.2
    calls = norm.cdf(upper) - strikes * norm.cdf(upper - 0.2)
    mids = np.where(strikes >= 1, calls, calls - 1 + strikes)
    return pair | {"instruments": jh.Quotes(strikes, bids=0.98 * mids, asks=1.02 * mids)}
