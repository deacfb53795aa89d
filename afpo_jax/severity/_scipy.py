"""Any frozen `scipy.stats` law as a severity, by integrating its survival function."""

from collections.abc import Iterator
from functools import lru_cache, partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._checks import Check, enforce
from afpo_jax._pytree import floats
from afpo_jax.severity._backend import namespace
from afpo_jax.severity._base import Severity, Tail, cell_integrals
from afpo_jax.severity._discrete import Discrete

_MOST_INTEGERS = 2**20
_TOO_MANY_DERIVATIVES = (
    "a scipy.stats law gives only two derivatives in a deductible, limit, coinsurance or step: "
    "use a family in afpo_jax.severity for more"
)


class FromScipy(Severity):
    """Claims that follow a frozen `scipy.stats` law on [0, inf), such as `stats.burr12(2, 3)`.

    Its parameters are scalars or of shape (n,). They are constants to JAX: the law works under
    `jit`, through a host callback, but has no derivative in them.
    """

    _static = ("law",)
    law: Any
    position: Array  # Where each member's parameters stand in those of the law.

    def __init__(self, law: Any) -> None:
        if not (hasattr(law, "dist") and hasattr(law, "sf")):
            raise TypeError(
                "a severity is a law from afpo_jax.severity, such as Gamma(mean, cv), or a frozen "
                f"scipy.stats law, such as stats.gamma(2, scale=100), not {type(law).__name__}"
            )
        if any(isinstance(value, jax.core.Tracer) for value in (*law.args, *law.kwds.values())):
            raise ValueError(
                "JAX cannot trace or differentiate the parameters of a scipy.stats law: keep them "
                "constant, or use a family in afpo_jax.severity"
            )
        parameters = np.stack(np.broadcast_arrays(0, *law.args, *law.kwds.values()), axis=-1)
        lowest = np.broadcast_to(law.support()[0], parameters.shape[:-1])
        enforce(Check(~np.isnan(lowest), "SciPy refuses the law's parameters: correct them"))
        enforce(Check(lowest >= 0, "claims cannot be negative: shift or truncate the law", lowest))
        if hasattr(law, "pmf"):
            problem = "a discrete law must lie on whole numbers: use severity.Discrete instead"
            enforce(Check((lowest % 1 == 0) & np.all(getattr(law.dist, "xk", 0) % 1 == 0), problem))
        rows = parameters.reshape(-1, parameters.shape[-1])
        _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        self._set(law=law)
        self._initialise(position=floats(first[group].reshape(lowest.shape), "position"))

    def _checks(self, xp: ModuleType) -> Iterator[Check]:
        yield from ()

    def _look_up(self, name: str, x: Any = 0.0) -> Any:
        """Call a method of each member's `_Table`."""
        position, x = namespace(self, x).broadcast_arrays(self.position, x)
        if namespace(x) is np:
            return _call(self.law, name, position, x)
        return _traced_call(self.law, name, position, x)

    def _moment(self, order: int) -> Any:
        return self._look_up("mean" if order == 1 else "second_moment")

    def _survival(self, x: Any) -> Any:
        return self._look_up("survival", x)

    def _profile(self, x: Any, order: int = 1) -> tuple[Any, Any]:
        xp = namespace(self, x)
        endless = xp.isinf(x)
        rest = self._look_up("rest" if order == 1 else "second_rest", x)
        diverges = endless[1:] & xp.isinf(self._moment(order))
        survival = self._survival(x)
        return survival, xp.where(diverges, xp.inf, cell_integrals(rest, survival, x, order))

    def _largest(self) -> Any:
        return self._look_up("largest")

    def _discrete(self) -> bool:
        return hasattr(self.law, "pmf")

    def _amounts(self) -> Any:
        return np.ones(1) if self._discrete() else self._largest().ravel()

    def _tail(self) -> Tail:
        return Tail(self._look_up("moment_bound"), self._look_up("exponential_bound"))


def as_severity(law: Any) -> Severity:
    """Accept a frozen `scipy.stats` law wherever a severity is asked for."""
    if isinstance(law, Severity):
        return law
    listed = getattr(law, "dist", law)
    if hasattr(listed, "xk") and hasattr(listed, "pk"):  # Made by rv_discrete(values=...).
        return Discrete(listed.xk + (law.support()[0] - listed.xk.min()), listed.pk)
    if getattr(law, "numargs", None) == 0:  # Such as an rv_histogram, which needs no freezing.
        law = law()
    return FromScipy(law)


class _Table:
    """One law with the integrals of its survival function from each of many knots upwards."""

    def __init__(self, law: Any) -> None:
        self.law, self.discrete = law, hasattr(law, "pmf")
        self.lowest, self.highest = (float(end) for end in law.support())
        self.moment_index, self.exponential_rate = self._estimate_tail()
        self.steps = self._integer_survival() if self.discrete else np.zeros(0)
        self.knots = np.arange(len(self.steps), dtype=float) if self.discrete else self._knots()
        self.rests, self.moments = {}, {}
        for order in (1, 2):
            cells = self._integrate(self.knots[:-1], self.knots[1:], order, 12)
            finite = self.moment_index > order
            # Past the last knot the law is taken to be a power law, as it is if anything is left.
            last = self.knots[-1]
            beyond = order * last**order * self.survival(last) / (self.moment_index - order)
            if finite:
                self.rests[order] = np.cumsum(np.append(cells, beyond)[::-1])[::-1]
            else:  # Only differences are used, so they can be counted from 0 instead.
                self.rests[order] = -np.cumsum(np.append(0, cells))
            self.moments[order] = self.rests[order][0] if finite else np.inf

    def _integer_survival(self) -> Any:
        """P(Y > k) from k = 0 on, summed from the pmf, as SciPy may take time k for each."""
        top = int(max(self.lowest, 16))
        mass = self.law.pmf(np.arange(top + 1))
        while top < min(self.highest, _MOST_INTEGERS) and (mass[-1] > 1e-40 or mass.sum() < 0.999):
            top *= 2
            mass = self.law.pmf(np.arange(top + 1))
        if mass.sum() < 1 - 1e-9:
            raise ValueError(
                f"this discrete law reaches past {_MOST_INTEGERS:,}: use a continuous law instead"
            )
        return np.cumsum(np.append(mass[1:], mass[-1] * top / self.moment_index)[::-1])[::-1]

    def _knots(self) -> Any:
        """Knots that follow both the mass and the scale, and crowd towards each end."""
        levels = np.concatenate([np.geomspace(1e-12, 0.01, 40), np.linspace(0.02, 0.5, 49)])
        quantiles = np.concatenate([self.law.ppf(levels), self.law.isf(levels)])
        ratios = 2.0 ** np.arange(-60, 200, 0.25)
        scale = self.law.median() - self.lowest
        knots = np.concatenate([quantiles, self.lowest + scale * ratios])
        if self.highest < np.inf:
            knots = np.concatenate([knots, self.highest - scale * ratios, [self.highest]])
        knots = np.unique(knots[(knots > self.lowest) & (knots <= self.highest)])
        # Where SciPy has only 1 - cdf, the survival function ends in zeros or in rounding noise.
        survival = self.law.sf(knots)
        stalled = np.append(False, (survival[1:] < 1e-13) & ~(survival[1:] < survival[:-1]))
        ended = np.flatnonzero(stalled | ~(survival > 1e-280))
        if len(ended) and self.highest == np.inf:
            knots = knots[: ended[0]]
        return np.unique(np.concatenate([[0, self.lowest], knots]))

    def _estimate_tail(self) -> tuple[float, float]:
        """Read the bounds of `Tail` from how fast the law falls as far out as it can be seen."""
        if self.highest < np.inf:
            return np.inf, np.inf
        log_density = self.law.logpmf if self.discrete else self.law.logpdf
        x = (np.ceil if self.discrete else np.array)(self.law.isf(0.01) + self.discrete)
        x = x * 2.0 ** np.arange(-2, 41)
        heights = log_density(x)
        seen = np.flatnonzero(np.isfinite(heights))[-3:]
        falls = -np.diff(heights[seen])
        growth = falls[-1] / falls[0]  # 1 for a power law and 2 for an exponential one.
        doubt = 1e-4 + 20 / max(falls[-1], 200)
        if len(seen) < 3 or not growth < 2 + doubt:
            return np.inf, np.inf
        if growth > 2 - doubt:
            return np.inf, float(f"{falls[1] / np.diff(x[seen])[1]:.9g}")
        return (round(falls[1] / np.log(2) - 1, 6) if growth < 1.001 else np.inf), 0.0

    def _integrate(self, lower: Any, upper: Any, order: int, points: int) -> Any:
        nodes, weights = np.polynomial.legendre.leggauss(1 if self.discrete else points)
        half = (upper - lower) / 2
        x = (lower + half)[:, None] + half[:, None] * nodes
        return half * (order * x ** (order - 1) * self.survival(x) @ weights)

    def survival(self, x: Any) -> Any:
        last = self.knots[-1]
        near = np.minimum(x, last)
        near = self.steps[near.astype(int)] if self.discrete else self.law.sf(near)
        return np.where(x > last, near * (last / np.maximum(x, last)) ** self.moment_index, near)

    def density(self, x: Any) -> Any:
        inside = (x > 0) & (x < self.knots[-1]) & (not self.discrete)
        return 0 * inside if self.discrete else np.where(inside, self.law.pdf(x), 0)

    def density_slope(self, x: Any) -> Any:
        inside = np.where((x > 0) & (x < np.inf), x, self.knots[-1] * 2)
        above, below = self.density(inside * (1 + 1e-5)), self.density(inside * (1 - 1e-5))
        return np.where((above > 0) & (below > 0), (above - below) / (2e-5 * inside), 0)

    def rest(self, x: Any, order: int = 1) -> Any:
        """E Y^order - E min(Y, x)^order, up to a constant if that is infinite."""
        last, near = self.knots[-1], np.minimum(x, self.knots[-1])
        after = np.searchsorted(self.knots, near)
        rest = self.rests[order][after] + self._integrate(near, self.knots[after], order, 8)
        if self.moment_index <= order:
            return rest
        return rest * (last / np.maximum(x, last)) ** (self.moment_index - order)

    def second_rest(self, x: Any) -> Any:
        return self.rest(x, 2)

    def mean(self, _: Any) -> float:
        return self.moments[1]

    def second_moment(self, _: Any) -> float:
        return self.moments[2]

    def largest(self, _: Any) -> float:
        return self.highest

    def moment_bound(self, _: Any) -> float:
        return self.moment_index

    def exponential_bound(self, _: Any) -> float:
        return self.exponential_rate


@lru_cache(maxsize=2048)
def _table(law: Any, position: int) -> _Table:
    def own(values: Any) -> Any:
        return values if np.ndim(values) == 0 else np.ravel(values)[position % np.size(values)]

    keywords = {name: own(values) for name, values in law.kwds.items()}
    return _Table(law.dist(*map(own, law.args), **keywords))


def _call(law: Any, name: str, position: Any, x: Any) -> Any:
    position, x = np.asarray(position), np.asarray(x)
    result = np.empty(x.shape, x.dtype)
    with np.errstate(all="ignore"):
        for own in np.unique(position):
            chosen = position == own
            result[chosen] = getattr(_table(law, int(own)), name)(x[chosen].astype(float))
    return result


@partial(jax.custom_jvp, nondiff_argnums=(0, 1))
def _traced_call(law: Any, name: str, position: Array, x: Array) -> Array:
    shape = jax.ShapeDtypeStruct(x.shape, x.dtype)
    call = partial(_call, law, name)
    return jax.pure_callback(call, shape, position, x, vmap_method="broadcast_all")


@partial(_traced_call.defjvp, symbolic_zeros=True)
def _traced_slope(law: Any, name: str, primals: Any, tangents: Any) -> tuple[Array, Array]:
    value, x = _traced_call(law, name, *primals), primals[1]
    if isinstance(tangents[1], jax.custom_derivatives.SymbolicZero):
        return value, jnp.zeros_like(value)
    if name == "density_slope":
        raise NotImplementedError(_TOO_MANY_DERIVATIVES)
    if name == "density":
        return value, _traced_call(law, "density_slope", *primals) * tangents[1]
    fall = _traced_call(law, "density" if name == "survival" else "survival", *primals)
    if name == "second_rest":
        fall *= 2 * jnp.where(jnp.isinf(x), 0, x)
    return value, -fall * tangents[1]
