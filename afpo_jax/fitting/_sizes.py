"""Choosing a law for the size of a claim: one family, or a body and a generalised Pareto tail."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy import optimize

from afpo_jax.fitting._laws import FAMILIES, FittedLaw, FittedPareto
from afpo_jax.fitting._likelihood import Sample, maximise, pareto_with_mean

_TAIL_CHANCES = (0.1, 0.05, 0.02, 0.01)
_FEWEST_IN_TAIL = 25
_FEWEST_AMOUNTS = 5  # Distinct ones, in a body or a tail. With fewer, a spike has any likelihood.
# The 5% point of Anderson and Darling's A² for a fitted generalised Pareto law lies between 0.75
# and 1 for ξ from 0 to 1.
_GOOD_FIT = 0.85
NOTABLE = 0.2  # A gap between two means, as a part of one of them.
_REJECTED = 3.84  # The 5% point of twice the log likelihood that one constraint costs.
_PLAIN_PARAMETERS, _SPLICED_PARAMETERS = 2, 6


class FittedTail(NamedTuple):
    """With this `chance` a claim is above `threshold`, by an `excess` of this law."""

    threshold: float
    chance: float
    excess: FittedLaw


@dataclass(frozen=True, eq=False, repr=False)
class Sizes:
    """The law fitted to the sizes of some claims.

    Attributes:
        claims: the amounts, in order of size, at next year's prices and held to the limit.
        limit: the most that is paid on a claim, or infinity.
        scores: the Bayesian information criterion of each law tried. The least is chosen.
        free_mean: if the tail is held to the claims' own mean, the mean it would otherwise have.
    """

    claims: np.ndarray
    limit: float
    scores: dict[str, float] = field(default_factory=dict)
    _body: FittedLaw | None = None  # None for claims of one amount.
    _tail: FittedTail | None = None
    free_mean: float | None = None

    @property
    def family(self) -> str:
        """The family of the whole law, or of its body if it has a tail."""
        return "fixed" if self._body is None else self._body.name

    @property
    def parameters(self) -> dict[str, float]:
        """The arguments of that family's class in `severity`."""
        return {"amount": self.mean} if self._body is None else self._body.parameters()

    @property
    def tail(self) -> dict[str, float]:
        """The `threshold`, `chance`, `shape` (ξ) and `scale` of the tail. Empty if it has none."""
        if self._tail is None:
            return {}
        threshold, chance, excess = self._tail
        shape, scale = 1 / excess.shape, excess.scale / excess.shape
        return {"threshold": threshold, "chance": chance, "shape": shape, "scale": scale}

    @property
    def name(self) -> str:
        return _name(self.family, self._tail is not None)

    @property
    def mean(self) -> float:
        """The expected payment on a claim."""
        return self.limited_mean(self.limit)

    def limited_mean(self, limit: float) -> float:
        """E min(payment, limit)."""
        body, limit = self._body, min(limit, self.limit)
        if body is None:
            return min(float(self.claims.mean()), limit)
        if self._tail is None:
            return body.limited_mean(limit)
        threshold, chance, excess = self._tail
        low, cut = min(limit, threshold), float(np.exp(body.log_survival(threshold)))
        mean = chance * low + (1 - chance) * (body.limited_mean(low) - cut * low) / (1 - cut)
        return mean + chance * excess.limited_mean(limit - low)

    def survival(self, amounts: ArrayLike) -> np.ndarray:
        """The chance that the payment on a claim is above each amount."""
        x = np.maximum(np.asarray(amounts, float), 0)
        if self._body is None:
            return (x < self.mean).astype(float)
        above = np.exp(self._body.log_survival(x))
        if self._tail is not None:
            threshold, chance, excess = self._tail
            cut = np.exp(self._body.log_survival(threshold))
            beyond = np.exp(excess.log_survival(np.maximum(x - threshold, 0)))
            above = chance * beyond + (1 - chance) * np.maximum(above - cut, 0) / (1 - cut)
        return np.where(x < self.limit, above, 0)

    def quantile(self, level: float) -> float:
        """The payment that this part of the claims does not exceed."""
        if not 0 < level < 1:
            raise ValueError(f"the level must be between 0 and 1 (got {level})")
        # Logarithms from -700 to 700 span the floats.
        root = optimize.bisect(lambda t: self.survival(np.exp(t)) - (1 - level), -700, 700)
        return min(float(np.exp(root)), self.limit)

    def __repr__(self) -> str:
        return f"<Sizes of {len(self.claims):,} claims: {self.name}, mean {self.mean:,.6g}>"


def fit_sizes(amounts: np.ndarray, limit: float, only: str | None) -> Sizes:
    """The law with the least BIC, or else the likeliest of the `only` family.

    Claims that reach the limit are known only to reach it. That is right whether or not the
    records were held to the limit, and what lies above it is no cost to the pool.
    """
    families = list(FAMILIES.values()) if only is None else [FAMILIES[only]]
    claims = np.minimum(np.sort(amounts), limit)
    exact = claims[: np.searchsorted(claims, limit)]
    if len(exact) == 0 or exact[-1] <= exact[0] * (1 + 1e-9):
        return Sizes(claims, limit)
    censored, logs, penalty = len(claims) - len(exact), np.log(exact), np.log(len(claims))

    tried: dict[str, tuple[float, FittedLaw, FittedTail | None]] = {}
    whole = Sample.of(logs)
    for family in families:
        law, likelihood = maximise(family, whole, limit=limit, censored=censored)
        tried[family.name] = (_PLAIN_PARAMETERS * penalty - 2 * likelihood, law, None)
    if only is None and (found := _tail(exact, limit, censored)):
        tail, above = found
        below = Sample.of(logs[: np.searchsorted(exact, tail.threshold, side="right")])
        above += below.weights.sum() * np.log1p(-tail.chance)
        for family in families:
            law, likelihood = maximise(family, below, limit=tail.threshold, cut=True)
            score = _SPLICED_PARAMETERS * penalty - 2 * (likelihood + above)
            tried[_name(family.name, True)] = (score, law, tail)
    ranked = sorted(tried.items(), key=lambda item: item[1][0])
    scores = {name: float(score) for name, (score, _, _) in ranked}
    chosen = ranked[0][1][1:]
    sizes = Sizes(claims, limit, scores, *chosen)
    return _held_to_mean(sizes, *chosen) if only is None and limit == np.inf else sizes


def _held_to_mean(sizes: Sizes, body: FittedLaw, tail: FittedTail | None) -> Sizes:
    """Hold a power tail to the mean of its claims, if it overshoots and the claims allow it.

    The mean goes as 1 / (1 - ξ), so near ξ = 1 a change well within the standard error of ξ can
    treble every bill.
    """
    claims, free = sizes.claims, body if tail is None else tail.excess
    if (
        not isinstance(free, FittedPareto)
        or not (1 + NOTABLE) * claims.mean() < sizes.mean < np.inf
    ):
        return sizes
    excesses = claims if tail is None else claims[claims > tail.threshold] - tail.threshold
    sample = Sample.of(np.log(excesses))
    held = pareto_with_mean(sample, float(excesses.mean()))
    cost = sample.weights @ (free.log_density(sample.logs) - held.log_density(sample.logs))
    if 2 * cost > _REJECTED:
        return sizes
    if tail is None:
        return replace(sizes, _body=held, free_mean=sizes.mean)
    return replace(sizes, _tail=tail._replace(excess=held), free_mean=sizes.mean)


def _name(family: str, has_tail: bool) -> str:
    return f"{family} with a generalised Pareto tail" if has_tail else family


def _tail(exact: np.ndarray, limit: float, censored: int) -> tuple[FittedTail, float] | None:
    """The longest tail that fits, or else the one that fits best, with its log likelihood.

    The whole likelihood would be a poor guide, as it moves the threshold to mend the body.
    """
    tried = []
    for threshold, excesses in _thresholds(exact, censored):
        room, count = limit - threshold, len(excesses) + censored
        law, likelihood = maximise(
            FittedPareto, Sample.of(np.log(excesses)), limit=room, censored=censored
        )
        chance = count / (len(exact) + censored)
        misfit = _anderson_darling(law, excesses, room)
        tried.append(
            (misfit, FittedTail(threshold, chance, law), likelihood + count * np.log(chance))
        )
        if misfit <= _GOOD_FIT:
            break
    return min(tried, key=lambda item: item[0])[1:] if tried else None


def _thresholds(exact: np.ndarray, censored: int) -> Iterator[tuple[float, np.ndarray]]:
    """Each threshold worth trying, lowest first, with the excesses over it."""
    count = len(exact) + censored
    rises = np.flatnonzero(np.diff(exact) > 1e-9 * exact[1:])
    for chance in _TAIL_CHANCES:
        k = int(np.searchsorted(rises, count - round(chance * count) - 1))
        if _FEWEST_AMOUNTS <= k + 1 <= len(rises) + 1 - _FEWEST_AMOUNTS:
            threshold, above = float(exact[rises[k]]), exact[rises[k] + 1 :]
            if len(above) >= _FEWEST_IN_TAIL:
                yield threshold, above - threshold


def _anderson_darling(law: FittedLaw, excesses: np.ndarray, room: float) -> float:
    below = np.expm1(law.log_survival(excesses)) / np.expm1(law.log_survival(room))
    below, count = np.clip(below, 1e-15, 1 - 1e-15), len(excesses)
    terms = np.log(below) + np.log1p(-below[::-1])
    return float(-count - np.arange(1, 2 * count, 2) @ terms / count)
