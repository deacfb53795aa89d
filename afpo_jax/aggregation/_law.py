"""From the transform of the total to its law: a window of the grid, and atoms for the far tail."""

from typing import Any, NamedTuple

import jax
import numpy as np

from afpo_jax._core import add_at, constant, fft, namespace
from afpo_jax.aggregation._transforms import Transform, total_transform
from afpo_jax.losses._parts import Group, all_parts, largest_total
from afpo_jax.severity import FAR_BINS, FAR_EDGES, ClaimGrid

_RUN = 128


class Law(NamedTuple):
    """`size` evenly spaced totals and then FAR_BINS more, with two measures of their error."""

    support: Any
    probs: Any
    means: Any
    beyond: Any  # The chance of a total past the even ones, as a fraction of P(S > 0).
    mismatch: Any  # How far the law's mean misses Σ means, as a fraction of what is allowed.

    def fits(self, beyond: float) -> Any:
        return (self.beyond <= beyond) & (self.mismatch <= 1)


def total_law(groups: list[Group], grid: ClaimGrid) -> Law:
    """The law of S, by an FFT of twice the grid's length.

    Years with no claim beyond the grid are computed exactly. The rare others enter as atoms at
    their conditional means, so the FFT has nothing heavy to wrap around.
    """
    transform = total_transform(groups, grid)
    xp, size, step = namespace(transform), grid.size, grid.step
    eps = float(np.finfo(transform.means.dtype).eps)
    mean = transform.means.sum()
    any_loss = constant(xp.maximum(-transform.excess.real.mean(), 1e-30))

    # In units of the chance of a loss, which is tiny on a grid far coarser than the usual claim.
    floor = xp.maximum(_floor(eps), 10 * _least_mass(transform.means.dtype) / any_loss)
    sizes, rates = transform.claims.weighted(1 / any_loss).far_atoms(grid, xp.minimum(floor, 1e-5))
    sizes, rates = sizes[:, 0], rates[:, 0] * any_loss
    rest = mean - (sizes * rates).sum()
    large = xp.where(rates.sum() > 0, -transform.excess[0].real, 0)
    large_probs = rates * large / xp.where(rates.sum() > 0, rates.sum(), 1)

    first = constant(xp.floor(xp.maximum(rest / step - 0.6 * size, 0)))
    raw, probs = _invert(transform, first, eps)
    totals = (first + xp.arange(2 * size)) * step
    # The window starts at 0 if the law then fits, and else at the first possible total.
    from_zero = (first == 0) & (probs[size:].sum() <= 1e-12 * any_loss)
    start = xp.where(from_zero, 0, xp.minimum(xp.argmax(probs > 0), size))
    past = xp.arange(2 * size) >= start + size
    beyond = constant(xp.maximum((raw * past).sum(), 0) + large)

    found = (probs * totals).sum() + (large_probs * (sizes + rest)).sum()
    allowed = (1e-7 if eps < 1e-10 else 1e-3) * mean + 4 * beyond * size * step
    mismatch = constant(abs(found - mean) / xp.maximum(allowed, 1e-30))
    # What else a year with a large claim brings depends on the counts, and the mean tells it.
    telling = large * size * step > eps**0.6 * mean
    shift = xp.where(telling, (mean - found) / xp.where(telling, large, 1), 0)
    window = start + xp.arange(size)
    sizes = xp.maximum(sizes + rest + xp.minimum(shift, 4 * size * step), totals[window[-1]] + step)
    far = _far_atoms(
        xp.concatenate([totals, sizes]),
        xp.concatenate([probs * past, large_probs]),
        totals[window[-1]],
        grid,
    )
    support, probs = (
        xp.concatenate([totals[window], far[0]]),
        xp.concatenate([probs[window], far[1]]),
    )
    largest = largest_total(all_parts(groups)) if grid.method == "mean_preserving" else xp.inf
    support, probs = reconciled(support, probs / probs.sum(), mean, largest, eps)
    return Law(support, probs, transform.means, beyond / any_loss, mismatch)


def _floor(eps: float) -> float:
    """The chance below which the rest of the tail is one atom."""
    return max(1e-16, eps**1.4)


def _least_mass(dtype: Any) -> float:
    """The chance below which a far atom's derivatives overflow."""
    return float(np.finfo(dtype).tiny) ** 0.3


def _invert(transform: Transform, first: Any, eps: float) -> tuple[Any, Any]:
    """The probabilities of the totals from `first` steps on, with and without their noise."""
    xp, excess = namespace(transform), transform.excess
    length = 2 * (len(excess) - 1)
    # When most years have no loss, the atom at 0 would drown the rest in rounding error.
    apart = excess.real.mean() > -0.5
    spectrum = excess + xp.where(apart, 0, 1)
    spectrum -= constant(xp.where(apart | (abs(spectrum) > 2 * eps), 0, spectrum))
    raw = fft(xp).irfft(spectrum, length) + ((xp.arange(length) == 0) & apart)
    raw = raw[(xp.arange(length) + (first % length).astype(int)) % length]

    # The error that the claims' FFT leaves in each phase, and one more where the value is not 0.
    exceed = constant(transform.claims.exceed)
    scale = xp.minimum(exceed.sum(), 4 * xp.sqrt((exceed**2).sum()))
    phase = xp.minimum(2 * np.pi * xp.arange(len(excess)) / length, 2) * scale
    error = abs(spectrum) + xp.where(spectrum == 0, 0, abs(excess) + abs(1 + excess) * phase)
    noise, places = _noise(eps * error, length), xp.arange(length)
    # The far end bounds what has wrapped round to the start.
    wrapped = xp.minimum(2 * abs(raw[-max(1, length // 64) :]).max(), 50 * eps * raw.max())
    begun = places >= xp.argmax(raw > xp.maximum(noise, wrapped))
    faint, level = constant(xp.where(begun & (raw > noise), 0, raw)), 0
    if eps > 1e-10:
        # In float32 a tail that matters lies under the noise, and shows in averages over runs.
        runs = np.arange(length) // _RUN
        level = add_at(runs, faint, runs[-1] + 1)[runs] / _RUN
        clear = level > _noise(eps * error[: length // _RUN + 1], length) / 4
        level = xp.where(clear & begun & (raw <= noise), level, 0)
    # A probability that is set to 0 keeps its derivative, which a claim rate of 0 needs.
    return raw, raw - faint + level


def _noise(errors: Any, length: int) -> Any:
    """A bound on what these errors, one for each frequency, leave in a probability."""
    xp = namespace(errors)
    return constant(4 * xp.minimum(errors.sum(), 6 * xp.sqrt((errors**2).sum())) / length)


def _far_atoms(totals: Any, probs: Any, last: Any, grid: ClaimGrid) -> tuple[Any, Any]:
    """Merge the totals past `last` into FAR_BINS atoms at their conditional means."""
    xp = namespace(totals)
    edges = last + (FAR_EDGES[1:] - 1) * grid.size * grid.step
    bins = xp.searchsorted(constant(edges), constant(totals))
    mass, moment = add_at(bins, probs, FAR_BINS), add_at(bins, probs * totals, FAR_BINS)
    used = mass > _least_mass(mass.dtype)
    means = xp.where(used, moment / xp.where(used, mass, 1), 0)
    # An empty bin goes just past the atom before it, where it can do no harm.
    running = np.maximum.accumulate if xp is np else jax.lax.cummax
    place = xp.arange(FAR_BINS)
    previous = running(xp.where(used, place, -1))
    filler = xp.maximum(running(constant(means)), last) + (place - previous) * grid.step
    ceiling = -running(-xp.where(used, constant(means), xp.inf)[::-1])[::-1]
    return xp.where(used, means, xp.minimum(filler, ceiling)), xp.where(used, mass, 0)


def reconciled(support: Any, probs: Any, mean: Any, largest: Any, eps: float) -> tuple[Any, Any]:
    """Keep every possible total at or below the largest, and the mean at its exact value.

    Splitting claims between points can push a total past the largest one. Bringing it back, or
    rounding in float32, leaves a small gap in the mean, which leaning the probabilities closes.
    """
    xp = namespace(support)
    reached = support <= constant(xp.where(probs > 0, support, 0)).max()
    support = xp.where(reached & (support > largest), largest, support)
    found = (probs * support).sum()
    gap = mean - found
    matters = abs(gap) > max(1e-9, 30 * eps) * mean
    lean = support / xp.maximum(support + mean, 1e-9 * support.max())
    lean = lean - (probs * lean).sum()
    leverage = (probs * lean * (support - found)).sum()
    leans = matters & (abs(gap) < leverage)
    probs = probs * (1 + xp.where(leans, gap / xp.where(leans, leverage, 1), 0) * lean)
    # A total that is all but constant has nothing to lean on, so its atoms are moved instead.
    moves = matters & ~leans
    # Each rises in step with the room that it has below the largest total.
    bounded = (gap > 0) & (largest < np.inf) & (largest > found)
    ceiling = xp.where(bounded, largest, 0)
    room = xp.where(bounded, ceiling - support, 1) / xp.where(bounded, ceiling - found, 1)
    moved = xp.minimum(support + gap * room, largest)
    moved = xp.where(mean >= largest * (1 - 30 * eps), mean, moved)
    return xp.where(moves & reached, moved, support), probs
