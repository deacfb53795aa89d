"""Stop-loss cover on the pool's total, and a fair split of its cost."""

from afpo_jax.pool import StopLoss, stop_loss

__all__ = ["StopLoss", "stop_loss"]
