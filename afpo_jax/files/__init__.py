"""What outlives a run: the agreement, its file, and the bills."""

from afpo_jax.files._agreement import Agreement, as_agreement, naming
from afpo_jax.files._atomic import holding_back, replacing
from afpo_jax.files._rule_file import load, save
from afpo_jax.files._settlement import Settlement, settle

__all__ = [
    "Agreement",
    "Settlement",
    "as_agreement",
    "holding_back",
    "load",
    "naming",
    "replacing",
    "save",
    "settle",
]
