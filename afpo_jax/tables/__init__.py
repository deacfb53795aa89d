"""Reading members, scenarios and actual losses from files and data frames."""

from afpo_jax.tables._amounts import read_losses

__all__ = ["read_losses"]
