"""Models of the members' yearly losses, which `aggregate` turns into a `Pool`."""

from afpo_jax.losses._base import LossModel, families
from afpo_jax.losses._combined import (
    AnnualLimit,
    CommonMixing,
    Concatenated,
    Reordered,
    concatenate,
)
from afpo_jax.losses._compound import (
    Bernoulli,
    CompoundBinomial,
    CompoundNegativeBinomial,
    CompoundPoisson,
    Direct,
)

__all__ = [
    "AnnualLimit",
    "Bernoulli",
    "CommonMixing",
    "CompoundBinomial",
    "CompoundNegativeBinomial",
    "CompoundPoisson",
    "Concatenated",
    "Direct",
    "LossModel",
    "Reordered",
    "concatenate",
    "families",
]
