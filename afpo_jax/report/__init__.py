"""Papers about a rule for the people who agree to it: a page, statements and a schedule."""

from afpo_jax.report._report import Report, html_report

__all__ = ["Report", "html_report"]
