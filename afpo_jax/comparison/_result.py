"""What `compare` returns."""

from collections.abc import Sequence

import numpy as np

from afpo_jax._core import Pytree, field_names, fields


class Outcome(Pytree):
    """What each member pays under one arrangement. Every field is a NumPy array of shape (n,).

    A figure that is infinite is inf. One that the law of the losses cannot resolve is NaN.

    Attributes:
        mean, std: the mean and standard deviation of the payment, in money.
        value_at_risk: the least amount that covers the payment with chance `Comparison.level`.
        tail_value_at_risk: the mean of the value at risk over all higher levels.
        certainty_equivalent: the sure payment that the member minds as much. Lower is better.
        largest: the most the member can be asked. For conditional means, a bound on it.
        worse_off: the certainty equivalent is higher than alone.
        undecided: whether it is higher cannot be told, as both are infinite, they are too close,
            or one is not resolved.
        above_largest_loss: the member can be asked more than they could lose alone.
    """

    mean: np.ndarray
    std: np.ndarray
    value_at_risk: np.ndarray
    tail_value_at_risk: np.ndarray
    certainty_equivalent: np.ndarray
    largest: np.ndarray
    worse_off: np.ndarray
    undecided: np.ndarray
    above_largest_loss: np.ndarray


class Comparison(Pytree):
    """An `Outcome` for staying alone and one for each rule.

    `conditional_mean` is None for a loss model with a common factor.
    """

    alone: Outcome
    afpo: Outcome
    uniform: Outcome
    mean_proportional: Outcome
    conditional_mean: Outcome | None
    level: float
    _static = ("level",)

    def outcomes(self) -> dict[str, Outcome]:
        """The outcomes by name, starting with "alone"."""
        return {name: value for name, value in fields(self).items() if isinstance(value, Outcome)}

    def table(self, names: Sequence[str] | None = None) -> dict[str, list | np.ndarray]:
        """Columns with a row for each member and rule, which pandas and Polars take as they are.

        Without `names`, members are given by their positions from 0.
        """
        outcomes, n = self.outcomes(), len(self.alone.mean)
        if names is not None and len(names) != n:
            raise ValueError(f"there are {len(names)} names for {n} members: give one for each")
        members = range(n) if names is None else names
        table: dict[str, list | np.ndarray] = {
            "member": [member for member in members for _ in outcomes],
            "rule": list(outcomes) * n,
        }
        for field in field_names(Outcome):
            columns = [getattr(outcome, field) for outcome in outcomes.values()]
            table[field] = np.stack(columns, axis=1).ravel()
        return table
