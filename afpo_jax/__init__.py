"""Actuarially fair, Pareto optimal risk sharing in JAX."""

from afpo_jax._checks import MemberError
from afpo_jax.pool import Pool

__all__ = ["MemberError", "Pool"]
