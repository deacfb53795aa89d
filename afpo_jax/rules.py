"""Other ways to share a total, to set beside the fair, Pareto optimal rule."""

from afpo_jax.aggregation import conditional_mean
from afpo_jax.analysis import mean_proportional, uniform

__all__ = ["conditional_mean", "mean_proportional", "uniform"]
