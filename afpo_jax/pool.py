"""The pool as the solver sees it: the law of the total loss, and each member's mean."""

from collections.abc import Iterator
from types import ModuleType
from typing import Any

import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._checks import Check, all_hold, non_negative, on_host, require
from afpo_jax._pytree import Numbers, Pytree, floats


def rounding_allowance(dtype: Any) -> float:
    """The relative mismatch in Σ probs or Σ means that is put down to rounding."""
    return 1e-6 if np.finfo(dtype).bits == 64 else 1e-4


def probability_noise(dtype: Any) -> float:
    """The size of the error, of either sign, that an FFT leaves in a probability."""
    return 4 * float(np.finfo(dtype).eps)


class Pool(Pytree):
    """A discrete law of the total loss S, with the expected loss of each member.

    Args:
        support: the totals S can take, shape (k,), in money. Any order and spacing; repeats add.
        probs: their probabilities, shape (k,).
        means: E X_i, shape (n,), in money. They must sum to E S.

    Mismatches up to 1e-6 (1e-4 in float32) count as rounding: the solver scales `probs` to sum
    to 1 and `means` to sum to E S.
    """

    support: Array
    probs: Array
    means: Array

    def __init__(self, support: Numbers, probs: Numbers, means: Numbers) -> None:
        self._set(
            support=floats(support, "support"),
            probs=floats(probs, "probs"),
            means=floats(means, "means"),
        )
        for name in self._fields:
            values = getattr(self, name)
            if values.ndim != 1 or values.size == 0:
                raise ValueError(
                    f"{name} has shape {values.shape}: give a one-dimensional array that is not "
                    "empty (use jax.vmap for a batch of pools)"
                )
        if self.support.shape != self.probs.shape:
            raise ValueError(
                f"lengths do not match (support has {self.support.size}, probs has "
                f"{self.probs.size}): give one probability for each total"
            )
        require(self)

    @classmethod
    def from_scenarios(cls, losses: Numbers, weights: Numbers | None = None) -> "Pool":
        """Build a pool from joint outcomes, which may be dependent in any way.

        Args:
            losses: shape (scenarios, members), in money.
            weights: shape (scenarios,), on any scale. The default is equal weights.
        """
        losses = floats(losses, "losses")
        if losses.ndim != 2 or losses.size == 0:
            raise ValueError(
                f"losses has shape {losses.shape}: give one row for each scenario and one column "
                "for each member"
            )
        weights = floats(
            np.ones(len(losses), losses.dtype) if weights is None else weights, "weights"
        )
        if weights.shape != losses.shape[:1]:
            raise ValueError(
                f"lengths do not match (weights has shape {weights.shape}, losses has "
                f"{len(losses)} rows): give one weight for each scenario"
            )
        scenarios = _Scenarios._unchecked(losses=losses, weights=weights)
        require(scenarios)
        if on_host(scenarios):
            table, probs = np.asarray(losses), np.asarray(weights) / np.asarray(weights).sum()
            return cls(table.sum(axis=1), probs, probs @ table)
        scaled = weights / weights.sum() * jnp.where(all_hold(scenarios), 1.0, jnp.nan)
        return cls(losses.sum(axis=1), scaled, (scaled[:, None] * losses).sum(axis=0))

    def _checks(self, xp: ModuleType) -> Iterator[Check]:
        support, probs, means = self.support, self.probs, self.means
        allowance = max(rounding_allowance(x.dtype) for x in (support, probs, means))
        yield non_negative(support, "each total in support")._replace(per_member=False)
        yield Check(
            probs >= -probability_noise(probs.dtype),
            "each probability in probs must be a number and not negative",
            probs,
            per_member=False,
        )
        mass = probs.sum()
        yield Check(
            abs(mass - 1) <= allowance,
            "probs must sum to 1: lengthen the grid if mass is missing, or divide by the sum",
            mass,
        )
        yield non_negative(means, "the expected loss in means")
        expected, brought = (probs * support).sum() / mass, means.sum()
        yield Check(
            abs(brought - expected) <= allowance * expected,
            "the means must sum to E S, or no fair rule exists: compute both from the same "
            "losses, and lengthen the grid if it cuts off the tail, so that sum(means) / E S is 1",
            brought / expected,
        )


class _Scenarios(Pytree):
    losses: Array
    weights: Array

    def _checks(self, xp: ModuleType) -> Iterator[Check]:
        yield non_negative(self.losses.T, "the loss in every scenario")
        yield non_negative(self.weights, "each scenario's weight")._replace(per_member=False)
        yield Check(self.weights.sum() > 0, "the weights are all 0: give a scenario some weight")
