"""One self-contained HTML page about a rule, for the people who agree to it."""

from afpo_jax.report._page import html_report

__all__ = ["html_report"]
