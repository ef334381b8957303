"""Optimal static quadratic hedging on JAX.

Names load on first use, so that reading a market file or asking for `--help` does not import JAX.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
