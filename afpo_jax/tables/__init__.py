"""Reading members, scenarios and actual losses from files and data frames."""

from afpo_jax.tables._actual_losses import read_losses
from afpo_jax.tables._members import Members, read_members

__all__ = ["Members", "read_losses", "read_members"]
