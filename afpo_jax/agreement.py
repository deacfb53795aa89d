"""A solved rule together with who it is for and what it was solved on."""

from afpo_jax.files import Agreement, as_agreement, naming

__all__ = ["Agreement", "as_agreement", "naming"]
