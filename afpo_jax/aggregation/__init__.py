"""The law of a pool's total loss, and of each member's part in it, by FFT."""

from afpo_jax.aggregation._aggregate import aggregate
from afpo_jax.aggregation._conditional import Conditioned, conditional_mean, conditional_mean_curves
from afpo_jax.aggregation._member_laws import member_exceedances, member_laws

__all__ = [
    "Conditioned",
    "aggregate",
    "conditional_mean",
    "conditional_mean_curves",
    "member_exceedances",
    "member_laws",
]
