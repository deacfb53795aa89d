"""The convex order of discrete laws, and of each member's share in two pools."""

from afpo_jax.analysis import (
    ConvexOrder,
    Crossings,
    cdf_crossings,
    convex_order,
    convex_order_by_member,
)

__all__ = ["ConvexOrder", "Crossings", "cdf_crossings", "convex_order", "convex_order_by_member"]
