"""Any `scipy.stats` law as a severity.

`laws` hides SciPy's two interfaces, `survival` checks one member's law and tabulates it as
`pieces` of polynomials, with the help of `tails`, and `table` integrates that for `from_scipy`.
"""

from afpo_jax.severity._scipy.from_scipy import FromScipy, SeverityLike, as_severity

__all__ = ["FromScipy", "SeverityLike", "as_severity"]
