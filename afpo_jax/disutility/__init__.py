"""Members' attitudes to risk. Parameters have shape (n,), or are scalars that broadcast."""

from afpo_jax.disutility.base import Disutility, families
from afpo_jax.disutility.combine import Capped, Concatenated, Reordered, concatenate
from afpo_jax.disutility.custom import Custom
from afpo_jax.disutility.standard import Bounded, Exponential, Hara, Power

__all__ = [
    "Bounded",
    "Capped",
    "Concatenated",
    "Custom",
    "Disutility",
    "Exponential",
    "Hara",
    "Power",
    "Reordered",
    "concatenate",
    "families",
]
