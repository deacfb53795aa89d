"""The law of one member's total for the year, and that total under an annual limit."""

from collections.abc import Callable
from typing import Any

import numpy as np

from afpo_jax.losses._counts import Count
from afpo_jax.losses._parts import Part
from afpo_jax.severity import Discrete, Layer, Severity, Tail
from afpo_jax.severity._backend import constant, fft, namespace
from afpo_jax.severity._grid import Claims, Grid, common_step
from afpo_jax.severity._members import fold

_OWN_POINTS = 2048


class Damped:
    """Transforms on a circle of radius below 1, so that what an FFT wraps around is damped."""

    def __init__(self, xp: Any, size: int) -> None:
        self.xp, self.size, self.length = xp, size, 4 * fft(np).next_fast_len(size, real=True)
        eps = float(np.finfo(xp.zeros(0).dtype).eps)
        # This balances the wrapped mass against the rounding error that undoing it magnifies.
        decay = 0.8 * np.log(eps) / self.length
        self.noise = 4 * eps**0.8
        self.powers = xp.asarray(np.exp(decay * np.arange(size))[:, None])
        angles = 2 * np.pi * np.fft.rfftfreq(self.length)[:, None]
        self.z_less_one = xp.asarray(np.expm1(decay - 1j * angles))

    def claim(self, exceed: Any) -> Any:
        """φ - 1 for claims on the grid. Larger ones are left out, as they take the total off it."""
        inside = fft(self.xp).rfft((exceed - exceed[-1]) * self.powers, self.length, axis=0)
        return self.z_less_one * inside - exceed[-1]

    def sequence(self, excess: Any) -> Any:
        """The coefficients of excess / (z - 1), which are linear in it."""
        damped = fft(self.xp).irfft(excess / self.z_less_one, self.length, axis=0)
        return damped[: self.size] / self.powers

    def denoised(self, exceed: Any) -> Any:
        return exceed - constant(self.xp.where(exceed < self.noise * exceed[0], exceed, 0))

    def exceedance(self, excess: Any) -> Any:
        """P(X > k step) from the transform of X less 1."""
        return self.denoised(self.sequence(excess))


class LimitedTotal(Severity):
    """min(X, limit) for a compound X, treated as the size of a member's one claim."""

    count: Count
    severity: Severity
    limit: Any

    def _part(self, severity: Severity) -> Part:
        return Part(np.arange(self.size or 1), self.count, severity)

    def _limited_claim(self) -> Layer:
        zero, one = np.zeros(()), np.ones(())
        return Layer._unchecked(
            base=self.severity, deductible=zero, limit=self.limit, coinsurance=one
        )

    def _discretise(self, grid: Grid) -> Claims:
        xp, size = namespace(self, grid.step), grid.size
        if xp is np:  # Nothing lies past the limit, so the transforms can stop there.
            size = int(min(size, np.max(self.limit / grid.step) + 2))
        near, circle = Grid(grid.step, size, grid.method), Damped(xp, size)
        exceed = self.severity._discretise(near).exceed
        exceed = circle.exceedance(self.count.excess(circle.claim(exceed)))
        exceed = exceed * near.exceedance(self.limit[..., None], xp.ones(1))
        exceed = xp.pad(exceed, ((0, grid.size - size), (0, 0)))
        # Beyond the grid, which is rarely reached, one large claim stands for the whole total.
        far = self._limited_claim()._far(grid, exceed[-1])
        shape = (len(far[0]), exceed.shape[1])
        return Claims(exceed, *(xp.broadcast_to(self.count.mean() * part, shape) for part in far))

    def _tabulated(self) -> Discrete:
        """Each member's law on a grid of their own."""
        xp, claim = namespace(self), self._limited_claim()
        mean, variance = self._part(claim).mean_and_variance()
        claim_size = xp.sqrt(claim._moment(2))
        top = xp.minimum(self._largest(), mean + 40 * xp.sqrt(variance) + 40 * claim_size)
        step = constant(xp.where((top > 0) & (top < np.inf), top, 1) / (_OWN_POINTS - 2))
        if self._discrete():
            lattice = common_step(self._amounts())
            step = xp.where(lattice >= step, lattice, step)
        grid = Grid(step, _OWN_POINTS)
        claims = self._discretise(grid)
        far_values, far_probs = claims.far_atoms(grid)
        probs = -xp.diff(claims.exceed, axis=0, prepend=xp.ones_like(claims.exceed[:1]))
        return Discrete._unchecked(
            values=xp.concatenate([np.arange(_OWN_POINTS)[:, None] * step, far_values]).T,
            probs=xp.concatenate([probs, far_probs]).T,
        )

    def _mean_and_variance(self) -> tuple[Any, Any]:
        xp = namespace(self)

        def visit(_: None, index: Any, real: Any) -> tuple[None, Any]:
            return None, self._take(index)._tabulated()._mean_and_variance()

        _, limited = fold(xp, visit, None, self.size or 1, 4 * _OWN_POINTS)
        free = self._part(self.severity).mean_and_variance()
        mean, variance = (
            xp.where(xp.isinf(self.limit), *pair) for pair in zip(free, limited, strict=True)
        )
        return mean, variance

    def _moment(self, order: int) -> Any:
        mean, variance = self._mean_and_variance()
        return mean if order == 1 else variance + mean**2

    def _survival(self, x: Any) -> Any:
        return self._tabulated()._survival(x)

    def _largest(self) -> Any:
        return namespace(self).minimum(self._part(self.severity).largest(), self.limit)

    def _discrete(self) -> bool:
        return self.severity._discrete()

    def _amounts(self) -> Any:
        return namespace(self).concatenate([self.severity._amounts(), self.limit.ravel()])

    def _tail(self) -> Tail:
        return Tail(np.inf, np.inf)  # Concrete members with no limit are never given this form.

    def _mgf(self) -> Callable[[Any], Any]:
        return self._tabulated()._mgf()
