"""From the year's total to each member's bill, in whole cents."""

from afpo_jax.settlement._bills import Settlement, settle

__all__ = ["Settlement", "settle"]
