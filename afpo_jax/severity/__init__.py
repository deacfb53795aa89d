"""Laws of the size of one claim. Each parameter is a scalar, or holds one value for each member."""

from afpo_jax.severity._base import Severity, Tail, families
from afpo_jax.severity._continuous import Gamma, LogNormal, Pareto, Weibull
from afpo_jax.severity._discrete import Discrete, Empirical, Fixed
from afpo_jax.severity._layer import Layer
from afpo_jax.severity._negative_binomial import NegativeBinomial
from afpo_jax.severity._scipy import FromScipy

__all__ = [
    "Discrete",
    "Empirical",
    "Fixed",
    "FromScipy",
    "Gamma",
    "Layer",
    "LogNormal",
    "NegativeBinomial",
    "Pareto",
    "Severity",
    "Tail",
    "Weibull",
    "families",
]
