"""How each member fares alone and under each sharing rule."""

from afpo_jax.comparison._compare import compare
from afpo_jax.comparison._result import Comparison, Outcome

__all__ = ["Comparison", "Outcome", "compare"]
