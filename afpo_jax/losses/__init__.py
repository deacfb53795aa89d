"""Models of the members' yearly losses, which `aggregate` turns into a `Pool`.

The names that `__all__` leaves out are for the other packages, and may change.
"""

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
from afpo_jax.losses._marginals import Marginals as Marginals
from afpo_jax.losses._model import LossModel, families
from afpo_jax.losses._model import as_model as as_model
from afpo_jax.losses._model import groups_of as groups_of
from afpo_jax.losses._own_law import Damped as Damped
from afpo_jax.losses._own_law import is_annual_total as is_annual_total
from afpo_jax.losses._own_law import log_no_loss as log_no_loss
from afpo_jax.losses._own_law import values_per_law as values_per_law
from afpo_jax.losses._parts import Group, Part
from afpo_jax.losses._parts import all_parts as all_parts
from afpo_jax.losses._parts import largest_total as largest_total
from afpo_jax.losses._parts import member_sums as member_sums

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
    "Direct",
    "Group",
    "LossModel",
    "NegativeBinomialCount",
    "Part",
    "PoissonCount",
    "Reordered",
    "SharedEvents",
    "Sum",
    "add",
    "concatenate",
    "families",
]
