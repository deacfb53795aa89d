"""Actuarially fair, Pareto optimal risk sharing in JAX."""

from afpo_jax import disutility
from afpo_jax._checks import MemberError
from afpo_jax.pool import Pool
from afpo_jax.solver.maps import phi, phi1, phi2, psi
from afpo_jax.solver.rule import Rule
from afpo_jax.solver.solve import solve
from afpo_jax.solver.status import ConvergenceError, Status

__all__ = [
    "ConvergenceError",
    "MemberError",
    "Pool",
    "Rule",
    "Status",
    "disutility",
    "phi",
    "phi1",
    "phi2",
    "psi",
    "solve",
]
