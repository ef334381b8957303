"""The models that a spec file or `calibrate` may name, by `kind`."""

from jaxhedge.core.registry import Registry
from jaxhedge.models.base import Model

MODELS = Registry[Model](
    {
        "gbm": "jaxhedge.models.gbm:GBM",
        "correlated-gbm": "jaxhedge.models.correlated_gbm:CorrelatedGBM",
        "heston": "jaxhedge.models.heston:Heston",
        "cev": "jaxhedge.models.cev:CEV",
        "sabr": "jaxhedge.models.sabr:SABR",
        "merton": "jaxhedge.models.merton:Merton",
        "bates": "jaxhedge.models.bates:Bates",
        "historical": "jaxhedge.calibration.historical:Historical",  # Building one is a fit.
    }
)
