"""Members' attitudes to risk. Parameters have shape (n,), or are scalars that broadcast."""

from afpo_jax.disutility._base import Disutility, families
from afpo_jax.disutility._combine import Capped, Concatenated, Reordered, concatenate
from afpo_jax.disutility._combine import require_disutility as require_disutility
from afpo_jax.disutility._custom import Custom
from afpo_jax.disutility._standard import Bounded, Exponential, Hara, Power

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
