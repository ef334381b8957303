"""Three quoted options, and a model that suits them."""

import jaxhedge as jh

MODEL = jh.GBM(spot=100.0, vol=0.2, rate=0.02)
PRICES = {"bids": [0.8, 4.0, 1.2], "asks": [0.9, 4.2, 1.3]}


def quotes(**options):
    return jh.Quotes([90.0, 100.0, 110.0], **PRICES | options)
