"""The pools that are benchmarked, each with its shares written again in plain NumPy."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

import afpo_jax as afpo
from afpo_jax import disutility as du

Shares = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]  # J / α -> (h, T).
_Preferences = tuple[du.Disutility, Shares]


class Case(NamedTuple):
    model: afpo.losses.LossModel
    preferences: Callable[[afpo.Pool], _Preferences]  # Caps depend on the law of the total.


def build(kind: str, n: int, law: str = "independent") -> Case:
    """Members of one of the `KINDS`, whose losses are "independent", "mixing" or "heavy"."""
    rng = np.random.default_rng(n)
    claims: afpo.severity.Severity
    claims = afpo.severity.NegativeBinomial(rng.integers(1, 7, n), rng.uniform(0.4, 0.5, n))
    if law == "heavy":
        claims = afpo.severity.LogNormal(4.0, 5.5)
    model: afpo.losses.LossModel = afpo.losses.CompoundPoisson(rng.exponential(0.1, n), claims)
    if law == "mixing":
        model = afpo.losses.CommonMixing(model, afpo.severity.Gamma(1.0, 0.25))
    return Case(model, lambda pool: KINDS[kind](pool, rng))


def _paper(pool: afpo.Pool, rng: np.random.Generator) -> _Preferences:
    gamma = rng.integers(1, 11, pool.means.size).astype(float)
    return du.Exponential(gamma), lambda z: (gamma * np.log1p(z), gamma * z / (1 + z))


def _power(pool: afpo.Pool, rng: np.random.Generator) -> _Preferences:
    sigma = rng.uniform(1, 4, pool.means.size)

    def shares(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = z ** (1 / sigma)
        return h, h / sigma

    return du.Power(sigma), shares


def _mixed(pool: afpo.Pool, rng: np.random.Generator) -> _Preferences:
    sigma, split = rng.uniform(1, 4, pool.means.size), pool.means.size // 2
    caps = 20 * np.asarray(pool.means)[split:]

    def shares(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = z ** (1 / sigma)
        slope, room = h / sigma, 1 / (1 + h[:, split:])
        h[:, split:] *= caps * room
        slope[:, split:] *= caps * room * room
        return h, slope

    return du.concatenate([du.Power(sigma[:split]), du.Bounded(caps, sigma[split:])]), shares


def _capped(pool: afpo.Pool, rng: np.random.Generator) -> _Preferences:
    """Every other member has a cap, which they meet in an ordinary bad year."""
    support, probs, means = map(np.asarray, (pool.support, pool.probs, pool.means))
    cv = np.sqrt(probs @ (support / means.sum() - 1) ** 2)
    sigma, caps = rng.uniform(1, 4, means.size), means * (1 + cv * rng.uniform(0.5, 3, means.size))
    caps[::2] = np.inf

    def shares(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        h = z ** (1 / sigma)
        return np.minimum(h, caps), np.where(h < caps, h / sigma, 0)

    return du.Capped(du.Power(sigma), caps), shares


def _floored(pool: afpo.Pool, rng: np.random.Generator) -> _Preferences:
    """Everyone has a floor. Members with a small mean for their tolerance start to pay late."""
    slope, tolerance = rng.uniform(0.1, 0.5, pool.means.size), rng.uniform(1, 10, pool.means.size)

    def shares(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        power = np.maximum(z, 1) ** slope
        return tolerance * (power - 1) / slope, np.where(z > 1, tolerance * power, 0)

    return du.Hara(slope, tolerance), shares


KINDS = {"paper": _paper, "mixed": _mixed, "power": _power, "capped": _capped, "floored": _floored}


def solvable(kind: str, n: int, law: str = "independent") -> tuple[afpo.Pool, du.Disutility]:
    """The arguments of `solve`."""
    case = build(kind, n, law)
    pool = afpo.aggregate(case.model)
    return pool, case.preferences(pool)[0]


def all_different_lognormals(n: int) -> afpo.losses.LossModel:
    rng = np.random.default_rng(n)
    claims = afpo.severity.LogNormal(rng.uniform(500, 5000, n), rng.uniform(0.5, 3, n))
    return afpo.losses.CompoundPoisson(rng.exponential(0.1, n), claims)
