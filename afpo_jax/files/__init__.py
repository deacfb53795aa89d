"""What outlives a run: the agreement and its file."""

from afpo_jax.files._agreement import Agreement, as_agreement, naming
from afpo_jax.files._atomic import holding_back, replacing
from afpo_jax.files._rule_file import load, save

__all__ = [
    "Agreement",
    "as_agreement",
    "holding_back",
    "load",
    "naming",
    "replacing",
    "save",
]
