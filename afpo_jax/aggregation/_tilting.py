"""The law of the total near chosen totals, accurate however unlikely they are.

An FFT resolves probabilities only down to rounding error times the largest. Exponential
tilting, P_θ(S = s) = e^(θ s) P(S = s) / E e^(θ S), makes the chosen totals likely, keeps the
members independent, and leaves every conditional law given S as it is.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from afpo_jax._core import fft
from afpo_jax.aggregation._plan import Outline, usual_step
from afpo_jax.aggregation._series import crowded, series
from afpo_jax.aggregation._transforms import by_law, grid_for
from afpo_jax.losses import Part, PoissonCount, is_annual_total
from afpo_jax.severity import ClaimGrid, Claims, Severity, slices

# The values of θ × size that are tried, of either sign. The least hardly tilts the law, the largest
# tilts a grid of 2^18 points by a factor of e a step, and neighbours differ by under a fifth.
_STRENGTHS = 2.0 ** np.arange(-2, 18, 0.25)
_TILTS = np.concatenate([-_STRENGTHS[::-1], [0], _STRENGTHS])
# How far above its error a probability must be to condition on it, to seek no better tilt for it,
# and to be called exact.
_USABLE, _CLEAR, _EXACT = 1e5, 1e7, 1e11
# The bend of the log density, over the distance that a grid blurs, above which it is a peak.
_PEAKED = 0.02
_LOG_HUGE = 600  # A tilt that weights a claim by more is near to overflow.
_MOST_LOST = 25  # The log of how far a tilt may magnify rounding errors, leaving five digits.
FEW_TOTALS = 8  # Up to this many, a sum for each total costs less than an FFT for all.
# A grid has from the first to the second number of points up to its highest total, and fewer the
# more laws it must transform: the third is the laws × points aimed at.
_FEWEST_POINTS, _MOST_POINTS, _CELLS = 2**12, 2**16, 2**25
# A whole law with a heavy tail needs dozens of grids beyond its body. Brief ones have this many
# points, and leave every total in the body to a grid that keeps the variance.
_REMOTE_POINTS = 2**14
_LONGEST = 2**22  # Points, where accuracy asks for more than those. The FFT is four times as long.
_BODY = 50  # Totals within this many deviations of the mean get a step that keeps the variance.
_SHARP = 32  # A grid serves totals down to its top over this, which are still 128 steps from 0.
# Laws × points spent on seeing a blurred peak again: for a few totals, and for a whole law.
_RETRY_FEW, _RETRY_MANY = 2**24, 2**20
# The log of the least chance that is conditioned on. An annual total comes from an FFT itself, so
# with one the far tail is not to be trusted.
_LOG_RAREST, _LOG_RAREST_ANNUAL = -200, -21
# A frequency at which the transform's log has fallen this far is dropped. That is past rounding
# error, even once a member whose own transform is rounding error has been divided out again.
_LOG_VANISHED = -90
_EPS = float(np.finfo(float).eps)


class View(NamedTuple):
    """The tilted law of S on one grid, and the totals that it resolves."""

    grid: ClaimGrid
    tilt: float  # θ, for each step.
    frequencies: np.ndarray  # Those at which the transform has not vanished: few, in a large pool.
    spectrum: np.ndarray  # The transform there.
    probs: np.ndarray
    totals: np.ndarray  # Positions among the totals that were asked for.
    places: np.ndarray  # Those totals, in steps.
    blurred: np.ndarray = np.zeros((), bool)  # Which lie on a peak too narrow for the grid.

    def tilted(self, claims: Claims) -> np.ndarray:
        return _tilted(_masses(claims), self.tilt)

    def transform(self, masses: np.ndarray) -> np.ndarray:
        return fft(np).rfft(masses, len(self.probs), axis=0)[self.frequencies]

    def inverse(self, spectra: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(self.probs) // 2 + 1, *spectra.shape[1:]), complex)
        whole[self.frequencies] = spectra
        return fft(np).irfft(whole, len(self.probs), axis=0)

    def between(self, values: np.ndarray, start: int = 0) -> np.ndarray:
        """Interpolate rows that stand for start, start + 1, ... steps at the resolved totals."""
        below = np.floor(self.places).astype(int)
        weight = (self.places - below).reshape(-1, *[1] * (values.ndim - 1))
        return (1 - weight) * values[below - start] + weight * values[below - start + 1]


class _Batch(NamedTuple):
    """Some members of a part, each with one of the laws in `claims` or with a mix of them all."""

    claims: Claims
    members: np.ndarray
    columns: np.ndarray  # Each one's law. It is -1 for a mix.
    weights: np.ndarray | None

    def each(self, values: np.ndarray, index: np.ndarray | slice) -> np.ndarray:
        """A column for each member at `index`, of something that is linear in the law."""
        if self.weights is None:
            return values[:, self.columns[index]]
        return values @ self.weights[index].T


def _batches(part: Part, grid: ClaimGrid) -> Iterator[_Batch]:
    own = grid_for(part, grid)
    if (shared := shared_laws(part)) is None:
        yield from (_Batch(*each, None) for each in by_law(part, own, grid.size))
    else:
        members = np.arange(len(part.members))
        yield _Batch(shared[0].discretise(own), members, 0 * members - 1, shared[1])


def shared_laws(part: Part) -> tuple[Severity, np.ndarray] | None:
    """The few laws that all of a part's members mix, if they do, and each member's weights."""
    if (shared := part.severity.shared_laws()) is None:
        return None
    return shared[0], np.asarray(shared[1] if part.rows is None else shared[1][part.rows])


def views(parts: list[Part], outline: Outline, totals: np.ndarray, brief: bool) -> list[View]:
    """Views that between them resolve every positive total that can be resolved.

    If `brief`, totals far beyond the body of the law get only two or three digits.
    """
    usual = usual_step(outline)
    most = np.clip(_CELLS // outline.laws, _FEWEST_POINTS, _MOST_POINTS)
    body = outline.mean + _BODY * outline.body_variance**0.5
    pending = np.flatnonzero((totals > 0) & (totals <= outline.largest * (1 + 1e-12)))
    found = []
    while len(pending):
        top = totals[pending].max()
        remote = brief and top > body
        points = min(most, _REMOTE_POINTS) if remote else most
        wanted = np.clip(usual, top / points, top / _FEWEST_POINTS)
        step = usual * 2.0 ** np.ceil(np.log2(wanted / usual))
        if top <= body:
            step = min(step, usual * 2.0 ** max(0, np.log2(outline.fine_step(1e-3) / usual) // 1))
        step = max(step, outline.lattice, usual * 2.0 ** np.ceil(np.log2(top / _LONGEST / usual)))
        # Only totals many steps from 0 are seen sharply, unless the grid is exact.
        least = max(top / _SHARP, body if remote else 0)
        seen = pending[(totals[pending] >= least) | (step == outline.lattice)]
        view, settled = _view(parts, step, seen, totals[seen], outline)
        if view.blurred.any():
            while step > outline.lattice and outline.swamps(step, top / _SHARP):
                step /= 2
            if top / step * outline.laws <= (
                _RETRY_FEW if len(totals) <= FEW_TOTALS else _RETRY_MANY
            ):
                view, settled = _view(
                    parts, max(step, outline.lattice), seen, totals[seen], outline
                )
        # A peak well below the top is seen better on a shorter grid, which is finer.
        kept = ~view.blurred | (totals[view.totals] > top / 2)
        pending = np.setdiff1d(pending, np.setdiff1d(seen[settled], view.totals[~kept]))
        view = view._replace(
            totals=view.totals[kept], places=view.places[kept], blurred=view.blurred[kept]
        )
        found += [view] if len(view.totals) else []
    return found


def _view(
    parts: list[Part], step: float, seen: np.ndarray, totals: np.ndarray, outline: Outline
) -> tuple[View, np.ndarray]:
    """Tilt towards the largest place. Also say which totals no other tilt would do better for."""
    coarse = step != outline.lattice and outline.swamps(step, totals.max() / _SHARP)
    places, lag = totals / step, round(outline.blur(step) / step) * coarse
    grid = ClaimGrid(step, int(places.max()) + lag + 3, holds_integers=step <= 1, negligible=1e-100)
    places = np.where(abs(places - places.round()) < 1e-9 * places, places.round(), places)
    length, tilts = fft(np).next_fast_len(4 * grid.size, real=True), _TILTS / grid.size
    mixed, parts = _poisson_claims(parts, grid)
    cumulants, lost = _cumulants(mixed, parts, grid, tilts)
    # Chernoff's bound on the log chance of each total, and of the one that wraps round onto it.
    bounds = cumulants - tilts * places[:, None]
    wrapped = np.where(tilts > 0, bounds - tilts * length, 0).min(axis=1, keepdims=True)
    errors = np.logaddexp(np.log(_EPS) + lost + bounds, wrapped + tilts * length)
    best = np.argmin(errors[np.argmax(places)])
    everywhere = np.arange(length // 2 + 1)
    view = View(grid, tilts[best], everywhere, np.empty(0), np.empty(length), seen, places)

    logs = view.transform(_tilted(mixed.masses, view.tilt))[:, 0] - mixed.rate
    for part in parts:
        view, logs = _with_part(part, view, logs)
    spectrum = np.exp(logs - logs[0].real)
    probs = view.inverse(spectrum)
    scale = logs[0].real - view.tilt * places  # The log of a true probability over a tilted one.
    noise = _EPS * (10 + outline.rate + np.exp(lost[best])) * probs.max()
    noise = noise + np.exp(wrapped[:, 0] + view.tilt * length - scale)
    local = view.between(np.arange(length) * probs) / np.maximum(places, 1)
    rarest = _LOG_RAREST_ANNUAL if any(map(is_annual_total, parts)) else _LOG_RAREST
    # A short, exact grid is cheap to tilt again, so its totals wait for a tilt that suits them.
    wanted = _EXACT if grid.step == outline.lattice and grid.size < 2**14 else _CLEAR
    clarity = local / (noise * np.minimum(places, 1))
    # A smaller total may do better on a grid of its own, which leaves out the larger claims.
    # One near the top, whose error is within e² of its least, has little to gain from that.
    at_best = (errors[:, best] <= errors.min(axis=1) + 2) & (places >= 0.8 * places.max())
    at_best |= places == places.max()
    resolved = (clarity > np.where(at_best, _USABLE, wanted)) & (np.log(local) + scale > rarest)
    settled = resolved | at_best
    seen, places = seen[resolved], places[resolved]
    around = np.maximum(places.round().astype(int) + lag * np.arange(-1, 2)[:, None], 0)
    bend = np.diff(np.log(probs[around]), 2, axis=0)[0]
    blurred = coarse & ~(abs(bend) < _PEAKED)
    return View(grid, view.tilt, view.frequencies, spectrum, probs, seen, places, blurred), settled


class _PoissonClaims(NamedTuple):
    """All the members with Poisson counts, as one."""

    masses: np.ndarray  # The expected number of claims at each point, in one column.
    rate: float  # And of all claims, with those beyond the grid.


def _poisson_claims(parts: list[Part], grid: ClaimGrid) -> tuple[_PoissonClaims, list[Part]]:
    """The claims of the parts with Poisson counts, and the other parts."""
    masses, rate = np.zeros((grid.size, 1)), 0.0
    for part in parts:
        if isinstance(part.count, PoissonCount):
            rates = np.asarray(part.claim_rate())
            rate += rates.sum()
            for claims, members, columns, mix in _batches(part, grid):
                own = np.bincount(columns, rates[members]) if mix is None else rates @ mix
                masses += _masses(claims) @ own[:, None]
    others = [part for part in parts if not isinstance(part.count, PoissonCount)]
    return _PoissonClaims(masses, rate), others


def _masses(claims: Claims) -> np.ndarray:
    return np.maximum(-np.diff(claims.exceed, axis=0, prepend=1), 0)


def _tilted(masses: np.ndarray, tilt: float) -> np.ndarray:
    # exp overflows float64 just above 709.
    return masses * np.exp(np.minimum(tilt * np.arange(len(masses)), 690))[:, None]


def _cumulants(
    mixed: _PoissonClaims, parts: list[Part], grid: ClaimGrid, tilts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Roughly log E exp(θ S) for each θ, or inf, and the log of what θ does to rounding errors."""
    knots = ClaimGrid(grid.step, grid.size, density=256).knots()
    powers = np.exp(np.minimum(tilts[:, None] * (knots[:-1] + knots[1:] - 1) / 2, 700))

    def growth(masses: np.ndarray) -> np.ndarray:
        masses = np.add.reduceat(masses, knots[:-1])
        top = knots[np.flatnonzero(masses.any(axis=1)).max(initial=0) + 1]
        return np.where(tilts[:, None] * top > _LOG_HUGE, np.inf, powers @ masses)

    total, lost = growth(mixed.masses)[:, 0] - mixed.rate, np.zeros(len(tilts))
    for part in parts:
        for batch in _batches(part, grid):
            d = growth(_masses(batch.claims)) - 1
            for block in slices(len(batch.members), len(tilts)):
                count, own = part.count.subset(batch.members[block]), batch.each(d, block)
                logs = count.log_transform(own)
                # Near the radius the cumulant soars, and a rough figure for it is worthless.
                usable = (own < 0.9 * count.radius()) | (count.mean() == 0)
                total += np.where(usable, logs, np.inf).sum(axis=1)
                # Far to the left, 1 + d keeps few digits for a member who is sure to claim.
                lost = np.fmax(lost, np.nan_to_num(-logs / count.most()).max(axis=1))
    hopeless = ~np.isfinite(total) | (lost > _MOST_LOST)
    return np.where(hopeless, np.inf, total), np.minimum(lost, _MOST_LOST)


def _with_part(part: Part, view: View, logs: np.ndarray) -> tuple[View, np.ndarray]:
    """Add a part to a log transform, and drop each frequency once that has vanished at it.

    No later member can lift it again, as every transform is largest at frequency 0.
    """
    rates = np.asarray(part.claim_rate())
    for batch in _batches(part, view.grid):
        members, columns = batch.members, batch.columns
        d = view.transform(view.tilted(batch.claims)) - 1
        rest = np.ones(len(members), bool)
        for column in crowded(columns[columns >= 0]):
            if summed := series(part.count.subset(members), columns, column, d[:, column]):
                logs = logs + summed.log_transform()
                rest[summed.members] = False
        # Those who claim most go first, and leave few frequencies for the others.
        left = np.flatnonzero(rest)[np.argsort(-rates[members[rest]], kind="stable")]
        while True:
            if not (kept := ~(logs.real < logs[0].real + _LOG_VANISHED)).all():
                view, logs, d = (
                    view._replace(frequencies=view.frequencies[kept]),
                    logs[kept],
                    d[kept],
                )
            if not len(left):
                break
            index, left = np.split(left, [next(slices(len(left), len(d))).stop])
            count = part.count.subset(members[index])
            logs = logs + count.log_transform(batch.each(d, index)).sum(axis=1)
    return view, logs
