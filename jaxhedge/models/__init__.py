"""Dynamics under the real-world measure P and the pricing measure Q. One file a model."""

from jaxhedge.models.base import Model
from jaxhedge.models.bates import Bates
from jaxhedge.models.cev import CEV
from jaxhedge.models.correlated_gbm import CorrelatedGBM
from jaxhedge.models.gbm import GBM
from jaxhedge.models.heston import Heston
from jaxhedge.models.historical import Historical
from jaxhedge.models.merton import Merton
from jaxhedge.models.sabr import SABR

# What a spec file may name, by `kind`.
MODELS: dict[str, type[Model]] = {
    cls.kind: cls for cls in (GBM, CorrelatedGBM, Heston, CEV, SABR, Merton, Bates, Historical)
}
