"""One law for everyday claims, and another for those above a threshold."""

from collections.abc import Iterator
from types import ModuleType

import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, Values, namespace, positive, times
from afpo_jax.severity._base import Bounds, Severity, Tail
from afpo_jax.severity._scipy import SeverityLike, as_severity

# The body is divided by 1 - P(Y > threshold), which at this level still has seven digits.
_LEAST_BODY = 1e-9


class Spliced(Severity):
    """With `tail_chance`, a claim is `threshold` plus a draw from `tail`.

    Otherwise it is drawn from `body`, given that it is at most `threshold`. The argument `tail`
    is kept as `excess`, because `tail()` is a method of every severity.
    """

    body: Severity
    excess: Severity
    threshold: Array
    tail_chance: Array

    def __init__(
        self, body: SeverityLike, tail: SeverityLike, threshold: Numbers, tail_chance: Numbers
    ) -> None:
        body, tail = as_severity(body), as_severity(tail)
        self.set_parameters(body=body, excess=tail, threshold=threshold, tail_chance=tail_chance)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield from self.body.checks(xp)
        yield from self.excess.checks(xp)
        yield positive(self.threshold, "the threshold")
        chance = self.tail_chance
        yield Check((chance >= 0) & (chance <= 1), "tail_chance must be from 0 to 1", chance)
        yield Check(
            1 - self._cut_off() >= _LEAST_BODY,
            "the threshold lies below next to all of the body: raise it, or check its unit",
            self.threshold,
        )

    def _cut_off(self) -> Values:
        """The body's own chance of exceeding the threshold."""
        chance = self.body.survival_at(self.threshold.reshape(1, -1))[0]
        return chance[0] if self.size is None else chance

    def moment(self, order: int) -> Values:
        return self.moment_from_cells(order)

    def cell_moments(self, x: Values, order: int = 1) -> tuple[Values, Values]:
        xp, chance, cut = namespace(self, x), self.tail_chance, self._cut_off()
        below, weight = x < self.threshold, (1 - chance) / (1 - cut)
        low, high = xp.where(below, x, self.threshold), xp.where(below, 0, x - self.threshold)
        body_survival, body = self.body.cell_moments(low, order)
        tail_survival, tail = self.excess.cell_moments(high)
        if order == 2:
            tail = self.excess.cell_moments(high, 2)[1] + times(2 * self.threshold, tail)
        widths = xp.diff(low**order, axis=0)
        in_body = xp.minimum(chance + weight * (body_survival - cut), 1)
        return (
            xp.where(below, in_body, chance * tail_survival),
            chance * widths + weight * (body - cut * widths) + times(chance, tail),
        )

    def upper_bound(self) -> Values:
        xp, body = namespace(self), self.body.upper_bound()
        top = self.threshold + self.excess.upper_bound()
        return xp.where(self.tail_chance > 0, top, xp.minimum(body, self.threshold))

    def is_discrete(self) -> bool:
        return self.body.is_discrete() and self.excess.is_discrete()

    def grid_amounts(self) -> Values:
        body, tail = self.body.grid_amounts(), self.excess.grid_amounts()
        return (
            namespace(self).concatenate([body, tail, self.threshold.ravel()]) if len(tail) else body
        )

    def tail_bounds(self) -> Bounds:
        return Tail(*(np.where(self.tail_chance > 0, b, np.inf) for b in self.excess.tail_bounds()))
