"""The families with a closed-form marginal and inverse."""

from collections.abc import Iterator
from types import ModuleType

import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import Check, Numbers, floats, positive
from afpo_jax.disutility import _special
from afpo_jax.disutility._base import Disutility, PerMember


class Power(Disutility):
    """v'(x) = x^σ: constant relative risk aversion σ > 0, which has no unit."""

    sigma: Array

    def __init__(self, sigma: Numbers) -> None:
        self.set_parameters(sigma=sigma)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield positive(self.sigma, "sigma")

    def log_marginal(self, x: Numbers) -> Array:
        return self.sigma * jnp.log(floats(x, "x"))

    def marginal(self, x: Numbers) -> Array:
        return floats(x, "x") ** self.sigma

    def share(self, t: Array) -> Array:
        return jnp.exp(_special.below_overflow(t / self.sigma))

    def risk_tolerance(self, x: Numbers) -> Array:
        return floats(x, "x") / self.sigma

    def disutility(self, x: Numbers) -> Array:
        return floats(x, "x") ** (1 + self.sigma) / (1 + self.sigma)

    def log_disutility(self, x: Numbers) -> Array:
        return (1 + self.sigma) * jnp.log(floats(x, "x")) - jnp.log1p(self.sigma)

    def growth(self) -> tuple[PerMember, PerMember]:
        return 0.0, 1 + self.sigma


class Exponential(Disutility):
    """v'(x) = e^(x/γ) - 1. Risk tolerance rises from 0 to γ > 0, which is in money."""

    gamma: Array

    def __init__(self, gamma: Numbers) -> None:
        self.set_parameters(gamma=gamma)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield positive(self.gamma, "gamma")

    def log_marginal(self, x: Numbers) -> Array:
        y = floats(x, "x") / self.gamma
        return y + jnp.log(-jnp.expm1(-y))

    def marginal(self, x: Numbers) -> Array:
        return jnp.expm1(floats(x, "x") / self.gamma)

    def share(self, t: Array) -> Array:
        return self.gamma * _special.softplus(t)

    def risk_tolerance(self, x: Numbers) -> Array:
        return -self.gamma * jnp.expm1(-floats(x, "x") / self.gamma)

    def disutility(self, x: Numbers) -> Array:
        x = floats(x, "x")
        return jnp.where(x == 0, 0, super().disutility(jnp.where(x == 0, self.gamma, x)))

    def log_disutility(self, x: Numbers) -> Array:
        return jnp.log(self.gamma) + _special.log_exp_remainder(floats(x, "x") / self.gamma)

    def growth(self) -> tuple[PerMember, PerMember]:
        return 1 / self.gamma, 0.0


class Bounded(Disutility):
    """v'(x) = (x / (cap - x))^σ: like `Power` for small x, but nobody pays more than `cap`."""

    cap: Array
    sigma: Array

    def __init__(self, cap: Numbers, sigma: Numbers) -> None:
        self.set_parameters(cap=cap, sigma=sigma)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield positive(self.cap, "cap")
        yield positive(self.sigma, "sigma")

    def log_marginal(self, x: Numbers) -> Array:
        x = floats(x, "x")
        return self.sigma * jnp.log(x / jnp.maximum(self.cap - x, 0))

    def share(self, t: Array) -> Array:
        return self.cap * _special.sigmoid(t / self.sigma)

    def risk_tolerance(self, x: Numbers) -> Array:
        x = floats(x, "x")
        return x * jnp.maximum(1 - x / self.cap, 0) / self.sigma

    def log_disutility(self, x: Numbers) -> Array:
        x = floats(x, "x")
        below = super().log_disutility(jnp.where(x >= self.cap, self.cap / 2, x))
        finite = (x == self.cap) & (self.sigma < 1)
        at_cap = jnp.log(self.cap / jnp.sinc(jnp.where(finite, self.sigma, 0.5)))
        return jnp.where(x >= self.cap, jnp.where(finite, at_cap, jnp.inf), below)

    def bounds(self) -> tuple[PerMember, PerMember]:
        return 0.0, self.cap

    def growth(self) -> tuple[PerMember, PerMember]:
        return np.inf, 0.0


class Hara(Disutility):
    """Risk tolerance T(x) = slope x + tolerance, with v'(0) = 1.

    Args:
        slope: no unit. 0 is constant absolute risk aversion. A negative slope bounds the share
            by tolerance / -slope.
        tolerance: T(0) > 0, in money.
        floor: keep shares at 0 or above, so that members start to pay in layers. Without it a
            member may be paid when the total is small.
    """

    slope: Array
    tolerance: Array
    floor: bool
    _static = ("floor",)

    def __init__(self, slope: Numbers, tolerance: Numbers, floor: bool = True) -> None:
        if not isinstance(floor, bool | np.bool_):
            raise ValueError(
                "floor must be True or False for all members: use concatenate to mix the two"
            )
        self._set(floor=bool(floor))
        self.set_parameters(slope=slope, tolerance=tolerance)

    def checks(self, xp: ModuleType) -> Iterator[Check]:
        yield Check(xp.isfinite(self.slope), "slope must be finite", self.slope)
        yield positive(self.tolerance, "tolerance")

    def log_marginal(self, x: Numbers) -> Array:
        return _special.log1p_over(self.slope, floats(x, "x") / self.tolerance)

    def share(self, t: Array) -> Array:
        return Hara.smooth_share(self, jnp.where(t < 0, 0, t) if self.floor else t)

    def smooth_share(self, t: Array) -> Array:
        return self.tolerance * _special.expm1_over(self.slope, t)

    def kinks(self) -> tuple[PerMember | None, PerMember | None]:
        return 0.0 if self.floor else None, None

    def risk_tolerance(self, x: Numbers) -> Array:
        return self.slope * floats(x, "x") + self.tolerance

    def disutility(self, x: Numbers) -> Array:
        x = floats(x, "x")
        value = self.tolerance * _special.expm1_over(1 + self.slope, self.log_marginal(x))
        return jnp.where(x > self.bounds()[1], jnp.inf, value)

    def log_disutility(self, x: Numbers) -> Array:
        x = floats(x, "x")
        rate, t = 1 + self.slope, self.log_marginal(x)
        large = rate * t > 40  # Then e^(rate t) - 1 is e^(rate t) to the last digit.
        plain = jnp.log(self.disutility(jnp.where(large, jnp.minimum(self.bounds()[1], 1) / 2, x)))
        return jnp.where(
            large, jnp.log(self.tolerance / jnp.where(large, rate, 1)) + rate * t, plain
        )

    def bounds(self) -> tuple[PerMember, PerMember]:
        pole = -self.tolerance / jnp.where(self.slope == 0, 1, self.slope)
        lower = 0.0 if self.floor else jnp.where(self.slope > 0, pole, -jnp.inf)
        return lower, jnp.where(self.slope < 0, pole, jnp.inf)

    def growth(self) -> tuple[PerMember, PerMember]:
        rising = self.slope > 0
        rate = jnp.where(self.slope < 0, jnp.inf, jnp.where(rising, 0, 1 / self.tolerance))
        return rate, jnp.where(rising, 1 + 1 / jnp.where(rising, self.slope, 1), 0)
