"""The priced rule: members trade bad years at a price, so that nobody prefers their start."""

from afpo_jax.priced._rule import PricedRule
from afpo_jax.priced._solve import StartBreaksCap, solve_priced
from afpo_jax.priced._solve import mention_caps as mention_caps
from afpo_jax.priced._solve import start_priced as start_priced
from afpo_jax.priced._tail import check_tail

__all__ = ["PricedRule", "StartBreaksCap", "check_tail", "solve_priced"]
