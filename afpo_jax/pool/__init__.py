"""The law of the total with the members' means, and a stop-loss cover on it."""

from afpo_jax.pool._cover import StopLoss, stop_loss
from afpo_jax.pool._pool import Pool, probability_noise, require_unmasked, rounding_allowance
from afpo_jax.pool._sparse import Scenarios, as_scenarios

__all__ = [
    "Pool",
    "Scenarios",
    "StopLoss",
    "as_scenarios",
    "probability_noise",
    "require_unmasked",
    "rounding_allowance",
    "stop_loss",
]
