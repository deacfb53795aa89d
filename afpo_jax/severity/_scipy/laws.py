"""One view of SciPy's two interfaces: frozen laws, and objects such as `stats.Normal()`."""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol, TypeGuard

import jax
import numpy as np

from afpo_jax._core import Check, enforce
from afpo_jax.severity._scipy.pieces import Curve

# An object cannot be taken apart, so one member's values cost as much as everyone's.
_MOST_IN_ONE_OBJECT = 64
# A support that starts this little below 0, relative to the claims, is a rounded 0.
_ROUNDING = 1e-12
_NO_CHANCE = 1e-15


class ScipyLaw(NamedTuple):
    """One member's law. A function is None if SciPy could only derive it, slowly or roughly."""

    lowest: float
    highest: float
    discrete: bool
    survival: Curve | None
    density: Curve | None  # The pmf, if the law is discrete.
    log_density: Curve | None
    density_first: bool = False  # Whether `survival` may be a slow integral of the density.
    from_catalogue: bool = False  # Whether SciPy vouches for it, as for `stats.gamma`.


class HasSupport(Protocol):
    """What SciPy's frozen laws and its distribution objects have in common."""

    def support(self) -> tuple[np.ndarray, np.ndarray]: ...


class Distribution(HasSupport, Protocol):
    """Either of the two. SciPy publishes no base class for them, and their methods differ."""

    def __getattr__(self, name: str) -> Any: ...

    def __hash__(self) -> int: ...


def is_law(law: object) -> TypeGuard[Distribution]:
    return not isinstance(law, type) and (_is_frozen(law) or hasattr(law, "ccdf"))


def is_discrete(law: Distribution) -> bool:
    if _is_frozen(law):
        return hasattr(law, "pmf")
    # Every object has a pdf and a pmf. A discrete one's pdf is infinite all over its support.
    lowest, highest = law.support()
    inside = np.clip(0, lowest, highest)
    return bool(np.isinf(law.pdf(inside)).any() and np.any(law.pmf(law.median()) > 0))


def positions(law: Distribution) -> np.ndarray:
    """Check the parameters and the support, and give each member the first with the same law."""
    if _is_frozen(law):
        if any(isinstance(x, jax.core.Tracer) for x in jax.tree.leaves((law.args, law.kwds))):
            raise ValueError(
                "JAX cannot trace or differentiate the parameters of a scipy.stats law: keep them "
                "constant, or use a family in afpo_jax.severity"
            )
        shape, columns = _by_member(law)
        rows = np.hstack(
            [np.zeros((np.prod(shape, dtype=int), 1))]
            + [column.reshape(len(column), -1) for column in columns]
        )
        _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
        found = first[group].reshape(shape)
    else:
        shape = np.shape(law.support()[0])
        found = np.arange(np.prod(shape, dtype=int)).reshape(shape)
        if found.size > _MOST_IN_ONE_OBJECT:
            raise ValueError(
                f"one SciPy distribution object can hold at most {_MOST_IN_ONE_OBJECT} members: "
                "use a frozen law, such as stats.gamma(shapes), or losses.concatenate"
            )
    _require_claims(law, np.broadcast_to(law.support()[0], shape))
    return found


def member_law(law: Distribution, position: int) -> ScipyLaw:
    """The law of the member at this position among the parameters."""
    return _of_frozen(law, position) if _is_frozen(law) else _of_object(law, position)


def _is_frozen(law: object) -> bool:
    return hasattr(law, "dist") and hasattr(law, "sf")


def _require_claims(law: Distribution, lowest: np.ndarray) -> None:
    enforce(Check(~np.isnan(lowest), "SciPy refuses the law's parameters: correct them"))
    if (lowest < 0).any():
        with np.errstate(all="ignore"):
            rounded = 1 - law.cdf(-lowest / _ROUNDING) > 0.01
            never = law.cdf(-np.finfo(float).tiny) <= _NO_CHANCE
        problem = "claims cannot be negative: shift the law, or truncate it (stats.truncate)"
        enforce(Check((lowest >= 0) | rounded | never, problem, lowest))
    if _is_frozen(law) and is_discrete(law):
        whole = (np.maximum(lowest, 0) % 1 == 0) & np.all(getattr(law.dist, "xk", 0) % 1 == 0)
        problem = "a discrete law must lie on whole numbers: use severity.Discrete instead"
        enforce(Check(whole, problem))


def _by_member(law: Distribution) -> tuple[tuple[int, ...], list[np.ndarray]]:
    """The members' shape, and a frozen law's args and then kwds with a row for each member."""
    names = [*range(len(law.args)), *law.kwds]
    values = [np.asarray(value) for value in (*law.args, *law.kwds.values())]
    # The last axis of poisson_binom's p runs over its trials, not over members.
    own = [int(law.dist.name == "poisson_binom" and name in (0, "p")) for name in names]
    splits = [
        (x.shape[: x.ndim - k], x.shape[x.ndim - k :]) for x, k in zip(values, own, strict=True)
    ]
    shape = np.broadcast_shapes(*(members for members, _ in splits))
    return shape, [
        np.broadcast_to(x, shape + rest).reshape(np.prod(shape, dtype=int), *rest)
        for x, (_, rest) in zip(values, splits, strict=True)
    ]


def _of_frozen(law: Distribution, position: int) -> ScipyLaw:
    from scipy import stats

    shape, columns = _by_member(law)
    if shape:
        own, count = [column[position] for column in columns], len(law.args)
        law = law.dist(*own[:count], **dict(zip(law.kwds, own[count:], strict=True)))
    discrete = is_discrete(law)
    base = stats.rv_discrete if discrete else stats.rv_continuous

    def defines(*hooks: str) -> bool:
        """Whether the law overrides one of the methods that SciPy documents for subclasses."""
        return any(getattr(type(law.dist), hook) is not getattr(base, hook) for hook in hooks)

    density = log_density = None
    name = "pmf" if discrete else "pdf"
    if defines(f"_{name}", f"_log{name}"):
        log_density = getattr(law, f"log{name}")
        density = getattr(law, name) if defines(f"_{name}") else lambda x: np.exp(log_density(x))
    survival = law.sf if defines("_cdf", "_sf") else None
    lowest, highest = law.support()
    found = ScipyLaw(
        max(float(lowest), 0), float(highest), discrete, survival, density, log_density
    )
    return found._replace(from_catalogue=type(law.dist).__module__.startswith("scipy."))


def _of_object(law: Distribution, position: int) -> ScipyLaw:
    lowest, highest = np.broadcast_arrays(*law.support())

    def own(method: Callable[[np.ndarray], np.ndarray]) -> Curve:
        return (
            (lambda x: method(np.asarray(x)[..., None])[..., position]) if lowest.ndim else method
        )

    discrete = is_discrete(law)
    densities = (law.pmf, law.logpmf) if discrete else (law.pdf, law.logpdf)
    ends = max(float(lowest.flat[position]), 0), float(highest.flat[position])
    return ScipyLaw(*ends, discrete, own(law.ccdf), own(densities[0]), own(densities[1]), True)
