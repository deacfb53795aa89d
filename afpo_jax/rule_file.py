"""The rule file: the one place that knows its format."""

from afpo_jax.files import load, save

__all__ = ["load", "save"]
