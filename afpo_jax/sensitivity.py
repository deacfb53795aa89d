"""How the weights move with the members' parameters."""

from afpo_jax.analysis import OwnSensitivity, elasticities, jacobian, own, sweep

__all__ = ["OwnSensitivity", "elasticities", "jacobian", "own", "sweep"]
