"""The Fourier transform of the total loss, built from the parts of a model.

Every transform is held less 1, which keeps its digits when claims are rare or the pool is large.
"""

import operator
from collections.abc import Iterator
from functools import lru_cache, partial, reduce
from typing import Any, NamedTuple

import jax
import numpy as np

from afpo_jax._core import add_at, fft, namespace
from afpo_jax.losses._counts import Poisson
from afpo_jax.losses._own_law import OWN_POINTS, Damped, LimitedTotal
from afpo_jax.losses._parts import Group, Part, all_parts, joined, times
from afpo_jax.severity import ClaimGrid, Claims, distinct, fold, slices


class Transform(NamedTuple):
    excess: Any  # E[z^S; no claim lies beyond the grid] - 1, at each z of the circle.
    claims: Claims  # All the pool's claims, each law weighted by its expected number.
    means: Any  # E X_i, as far as the discretisation keeps it.


@lru_cache(maxsize=1)
def _unit_circle(size: int) -> Any:
    return np.expm1(-2j * np.pi * np.fft.rfftfreq(2 * size))[:, None]


class _Undamped:
    """The unit circle, at the frequencies of an FFT of twice the grid."""

    def __init__(self, xp: Any, size: int) -> None:
        self.xp = xp
        # The points cost as much as an FFT, so the last ones are kept unless they are many.
        points = _unit_circle if size <= 2**19 else _unit_circle.__wrapped__
        self.z_less_one = xp.asarray(points(size))

    def claim(self, exceed: Any) -> Any:
        """φ - 1 = (z - 1) Σ P(Y > k) z^k, with the claims beyond the grid left out."""
        inside = fft(self.xp).rfft(exceed - exceed[-1], 2 * len(exceed), axis=0)
        return self.z_less_one * inside - exceed[-1]


Circle = Damped | _Undamped


def total_transform(
    groups: list[Group], grid: ClaimGrid, circle: Circle | None = None
) -> Transform:
    xp = namespace(groups, grid.step)
    circle = circle or _Undamped(xp, grid.size)
    excess, claims, means = xp.zeros_like(circle.z_less_one[:, 0]), [], []
    independent: list[Claims] = []
    for group in groups:
        poisson = independent if group.factor is None else []
        for part in group.parts:
            own = grid_for(part, grid)
            if isinstance(part.count, Poisson):
                poisson.append(
                    part.severity.discretise_sum(law_weights(part, part.count.rate), own)
                )
                scale = 1 if part.factor is None else part.factor.moment(1)
                claims.append(jax.tree.map(lambda x, scale=scale: scale * x, poisson[-1]))
                means.append(_means(part, own))
            else:
                multiply = _multiply_on_host if xp is np else _multiply_traced
                excess, mixed, claim_means = multiply(excess, part, own, circle)
                claims.append(mixed)
                means.append(_means(part, own, claim_means))
        if group.factor is not None:
            d = circle.claim(_added(poisson).exceed)[:, 0]
            excess = _product(excess, group.factor.mgf_less_one()(d))
    if independent:
        d = circle.claim(_added(independent).exceed)[:, 0]
        excess = _product(excess, xp.expm1(d))
    return Transform(excess, _added(claims), joined(all_parts(groups), means))


def law_count(part: Part) -> int:
    """How many laws of a claim's size have to be evaluated."""
    return part.severity.size or 1


def law_weights(part: Part, weights: Any) -> Any:
    """Add up the members' weights for each law in the part's severity."""
    weights = namespace(weights).broadcast_to(weights, part.members.shape)
    if law_count(part) == 1:
        return weights.sum(keepdims=True)
    return weights if part.rows is None else add_at(part.rows, weights, law_count(part))


def grid_for(part: Part, grid: ClaimGrid) -> ClaimGrid:
    exact = part.severity.is_discrete() and grid.holds_integers
    return grid if exact else grid.for_laws(law_count(part))


def members_by_law(part: Part, points: int) -> Iterator[tuple[slice, Any, Any]]:
    """Blocks of a concrete part's laws, with the members who have them and each one's column."""
    rows = part.by_member(np.arange(law_count(part)))
    order = np.argsort(rows, kind="stable")
    rows = rows[order]
    for block in slices(law_count(part), _work(part, points)):
        first, last = np.searchsorted(rows, [block.start, block.stop])
        yield block, order[first:last], rows[first:last] - block.start


def by_law(part: Part, grid: ClaimGrid, points: int) -> Iterator[tuple[Claims, Any, Any]]:
    """`members_by_law`, with each block's laws put on the grid."""
    for block, members, columns in members_by_law(part, points):
        yield part.severity.subset(block).discretise(grid), members, columns


def alike(part: Part, members: Any, columns: Any) -> tuple[Any, Any]:
    """Among members of a part, group those with the same count and the same column."""
    _, same_count = distinct(part.count.subset(members), len(members))
    keys = columns * len(members) + same_count
    return np.unique(keys, return_index=True, return_inverse=True)[1:]


def _work(part: Part, points: int) -> int:
    """The values that each law needs, which for an annual total include a grid of its own."""
    return max(points, 4 * OWN_POINTS) if isinstance(part.severity, LimitedTotal) else points


def _product(a: Any, b: Any) -> Any:
    return a + b + a * b


def _row_products(excess: Any) -> Any:
    xp = namespace(excess)
    while (count := excess.shape[1]) > 1:
        half = count // 2
        pairs = _product(excess[:, :half], excess[:, half : 2 * half])
        excess = xp.concatenate([pairs, excess[:, -1:]], axis=1) if count % 2 else pairs
    return excess[:, 0]


def _added(claims: list[Claims]) -> Claims:
    return jax.tree.map(lambda *parts: reduce(operator.add, parts), *claims)


def _multiply_on_host(excess: Any, part: Part, grid: ClaimGrid, circle: Circle) -> tuple[Any, ...]:
    """Multiply in each member's transform, dropping the frequencies where the product is 0."""
    total, means, rates = Claims.none(np, grid.size), np.empty(len(part.members)), part.claim_rate()
    kept = np.flatnonzero(abs(1 + excess) > 1e-15)
    product = excess[kept]
    for claims, members, columns in by_law(part, grid, grid.size):
        total = _added([total, claims.weighted(np.bincount(columns, rates[members]))])
        means[members] = claims.mean(grid)[columns]
        d = circle.claim(claims.exceed)[kept]
        for factor in _factors(part, members, columns, len(kept)):
            product = _product(product, factor(d))
            alive = ~(abs(1 + product) <= 1e-15)
            kept, product, d = kept[alive], product[alive], d[alive]
    excess = np.full_like(excess, -1)
    excess[kept] = product
    return excess, total, means


def _factors(part: Part, members: Any, columns: Any, points: int) -> Iterator[Any]:
    """Functions that take the block's φ - 1 to the joint transform, less 1, of some members."""
    first, group = alike(part, members, columns)
    counts = part.count.subset(members[first]).repeated(np.bincount(group))
    columns = columns[first]
    weights, ratios, _ = np.broadcast_arrays(*counts.series(), columns)
    summable = abs(ratios) < 0.9
    summable &= np.bincount(columns, summable)[columns] >= 8
    for column in np.unique(columns[summable]):
        chosen = summable & (columns == column)
        yield partial(_series_excess, weights[chosen], ratios[chosen], column)
    others = np.flatnonzero(~summable)
    for block in slices(len(others), points):
        index = others[block]
        yield lambda d, index=index: _row_products(
            counts.subset(index).excess(d[:, columns[index]])
        )


def _series_excess(weights: Any, ratios: Any, column: int, d: Any) -> Any:
    """Members who share a severity multiply as one power series in φ, however many they are."""
    terms, power = [], weights * ratios
    for j in range(1, 2 + int(-40 / np.log(max(abs(ratios).max(), 1e-3)))):
        terms.append(power.sum() / j)
        power = power * ratios
    # φ^j - 1 = (φ - 1) (1 + φ + ... + φ^(j - 1)), and the first factor holds the small digits.
    claim, total = 1 + d[:, column], np.zeros(len(d), complex)
    for coefficient in np.cumsum(terms[::-1]):
        total *= claim
        total += coefficient
    return np.expm1(d[:, column] * total)


def _multiply_traced(excess: Any, part: Part, grid: ClaimGrid, circle: Circle) -> tuple[Any, ...]:
    xp = namespace(excess)

    def visit(carry: tuple[Any, Claims], index: Any, real: Any) -> tuple[Any, Any]:
        some = part.select(index)
        claims = (part.severity if law_count(part) == 1 else some.severity).discretise(grid)
        own = xp.where(real, some.excess(circle.claim(claims.exceed)), 0)
        total = _added([carry[1], claims.weighted(some.claim_rate() * real)])
        means = xp.broadcast_to(claims.mean(grid), real.shape)
        return (_product(carry[0], _row_products(own)), total), means

    start = (excess, Claims.none(xp, grid.size))
    (excess, total), means = fold(xp, visit, start, len(part.members), _work(part, grid.size))
    return excess, total, means


def _means(part: Part, grid: ClaimGrid, discretised: Any = None) -> Any:
    """Exact means where there is a formula and the grid keeps them, else those on the grid."""
    if grid.method == "mean_preserving" and not isinstance(part.severity, LimitedTotal):
        return times(part.claim_rate(), part.by_member(part.severity.moment(1)))
    if discretised is None:

        def visit(_: None, index: Any, real: Any) -> tuple[None, Any]:
            return None, part.severity.subset(index).discretise(grid).mean(grid)

        _, means = fold(namespace(part, grid.step), visit, None, law_count(part), grid.size)
        discretised = part.by_member(means)
    return times(part.claim_rate(), discretised)
