"""Laws of the size of one claim. Each parameter is a scalar, or holds one value for each member."""

from afpo_jax._core import Check, namespace
from afpo_jax.severity._base import Severity, Tail, families
from afpo_jax.severity._continuous import Gamma, LogNormal, Pareto, Weibull
from afpo_jax.severity._discrete import Discrete, Empirical, Fixed
from afpo_jax.severity._generalized_pareto import GeneralizedPareto
from afpo_jax.severity._grid import FAR_BINS, FAR_EDGES, METHODS, ClaimGrid, Claims, common_step
from afpo_jax.severity._layer import Layer
from afpo_jax.severity._mixture import Mixture
from afpo_jax.severity._negative_binomial import NegativeBinomial
from afpo_jax.severity._per_member import (
    Index,
    PerMember,
    distinct,
    fold,
    positions,
    slices,
    table_name_of,
)
from afpo_jax.severity._scipy import FromScipy, SeverityLike, as_severity
from afpo_jax.severity._spliced import Spliced

__all__ = [
    "FAR_BINS",
    "FAR_EDGES",
    "METHODS",
    "Check",
    "ClaimGrid",
    "Claims",
    "Discrete",
    "Empirical",
    "Fixed",
    "FromScipy",
    "Gamma",
    "GeneralizedPareto",
    "Index",
    "Layer",
    "LogNormal",
    "Mixture",
    "NegativeBinomial",
    "Pareto",
    "PerMember",
    "Severity",
    "SeverityLike",
    "Spliced",
    "Tail",
    "Weibull",
    "as_severity",
    "common_step",
    "distinct",
    "families",
    "fold",
    "namespace",
    "positions",
    "slices",
    "table_name_of",
]
