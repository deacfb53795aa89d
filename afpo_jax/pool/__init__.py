"""The law of the total with the members' means, and a stop-loss cover on it."""

from afpo_jax.pool._cover import StopLoss, stop_loss
from afpo_jax.pool._pool import Pool, probability_noise, require_unmasked, rounding_allowance

__all__ = [
    "Pool",
    "StopLoss",
    "probability_noise",
    "require_unmasked",
    "rounding_allowance",
    "stop_loss",
]
