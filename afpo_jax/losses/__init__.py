"""Models of the members' yearly losses, which `aggregate` turns into a `Pool`."""

from afpo_jax.losses._base import LossModel, as_model, families, groups_of
from afpo_jax.losses._combined import (
    AnnualLimit,
    CommonMixing,
    Concatenated,
    Reordered,
    Sum,
    add,
    concatenate,
)
from afpo_jax.losses._compound import (
    Bernoulli,
    Compound,
    CompoundBinomial,
    CompoundNegativeBinomial,
    CompoundPoisson,
    Direct,
)
from afpo_jax.losses._counts import BinomialCount, Count, NegativeBinomialCount, PoissonCount
from afpo_jax.losses._events import SharedEvents
from afpo_jax.losses._marginals import Marginals
from afpo_jax.losses._own_law import Damped, is_annual_total, log_no_loss, values_per_law
from afpo_jax.losses._parts import Group, Part, all_parts, largest_total, member_sums

__all__ = [
    "AnnualLimit",
    "Bernoulli",
    "BinomialCount",
    "CommonMixing",
    "Compound",
    "CompoundBinomial",
    "CompoundNegativeBinomial",
    "CompoundPoisson",
    "Concatenated",
    "Count",
    "Damped",
    "Direct",
    "Group",
    "LossModel",
    "Marginals",
    "NegativeBinomialCount",
    "Part",
    "PoissonCount",
    "Reordered",
    "SharedEvents",
    "Sum",
    "add",
    "all_parts",
    "as_model",
    "concatenate",
    "families",
    "groups_of",
    "is_annual_total",
    "largest_total",
    "log_no_loss",
    "member_sums",
    "values_per_law",
]
