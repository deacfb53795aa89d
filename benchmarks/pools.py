"""The pools that are benchmarked, each with its shares written again in plain NumPy."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

import afpo_jax as afpo

Shares = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class Case(NamedTuple):
    model: Any
    parameter: np.ndarray  # The risk aversions, which the gradient is taken along.
    disutility: Callable[[Any, Any], afpo.disutility.Disutility]  # Of (parameter, means).
    shares: Callable[[np.ndarray], Shares]  # For given means: J / α -> (h, T).


def build(kind: str, n: int) -> Case:
    """The paper's losses, with its own preferences ("paper"), "power" ones, or "mixed" ones."""
    rng = np.random.default_rng(n)
    claims = afpo.severity.NegativeBinomial(rng.integers(1, 7, n), rng.uniform(0.4, 0.5, n))
    model = afpo.losses.CompoundPoisson(rng.exponential(0.1, n), claims)
    if kind == "paper":
        gamma = rng.integers(1, 11, n).astype(float)

        def exponential(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            return gamma * np.log1p(z), gamma * z / (1 + z)

        return Case(
            model, gamma, lambda g, _: afpo.disutility.Exponential(g), lambda _: exponential
        )

    sigma, split = rng.uniform(1, 4, n), n // 2 if kind == "mixed" else n

    def disutility(sigma: Any, means: Any) -> afpo.disutility.Disutility:
        power = afpo.disutility.Power(sigma[:split])
        if split == n:
            return power
        bounded = afpo.disutility.Bounded(20 * means[split:], sigma[split:])
        return afpo.disutility.concatenate([power, bounded])

    def shares(means: np.ndarray) -> Shares:
        caps = 20 * means[split:]

        def evaluate(z: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            h = z ** (1 / sigma)
            slope, room = h / sigma, 1 / (1 + h[:, split:])
            h[:, split:] *= caps * room
            slope[:, split:] *= caps * room * room
            return h, slope

        return evaluate

    return Case(model, sigma, disutility, shares)


def all_different_lognormals(n: int) -> Any:
    rng = np.random.default_rng(n)
    claims = afpo.severity.LogNormal(rng.uniform(500, 5000, n), rng.uniform(0.5, 3, n))
    return afpo.losses.CompoundPoisson(rng.exponential(0.1, n), claims)
