"""The Fourier–Laplace engine, on the joint transform of log price and realised variance."""

from jaxhedge.engines.fourier.engine import Fourier as Fourier
