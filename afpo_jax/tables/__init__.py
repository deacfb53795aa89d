"""Reading members, scenarios, records and actual losses from files and data frames."""

from afpo_jax.tables._actual_losses import read_losses
from afpo_jax.tables._members import Members, read_members
from afpo_jax.tables._records import Records as Records
from afpo_jax.tables._records import Roles as Roles
from afpo_jax.tables._records import read_records as read_records
from afpo_jax.tables._words import as_key as as_key
from afpo_jax.tables._words import listed as listed
from afpo_jax.tables._words import quoted as quoted
from afpo_jax.tables._writing import as_aligned as as_aligned
from afpo_jax.tables._writing import as_csv as as_csv

__all__ = ["Members", "read_losses", "read_members"]
