"""E[X_i | S] for members who are independent, or tied only by shared events.

With T the transform of the total, and P_i(φ_i) that of member i, E[X_i; S = k] is the k-th
coefficient of T × (log P_i)'(φ_i) × z φ_i'(z). For Poisson counts the middle factor is the rate.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property

import jax.numpy as jnp
import numpy as np
from jax import Array

from afpo_jax._core import (
    Check,
    Numbers,
    enforce,
    fft,
    non_negative,
    on_host,
    own_settings,
    result_dtype,
)
from afpo_jax.aggregation._aggregate import outline_of
from afpo_jax.aggregation._series import crowded, series
from afpo_jax.aggregation._tilting import FEW_TOTALS, View, shared_laws, views
from afpo_jax.aggregation._transforms import alike, grid_for, law_count, members_by_law
from afpo_jax.losses import LossModel, Part, PoissonCount, all_parts, as_model, groups_of
from afpo_jax.severity import Severity, slices

_UNFELT = 1e-18  # A claim with this weight beside the heaviest is lost in an FFT's rounding.
_MOST_WAVES = 2**22  # Totals × frequencies, up to which summing waves costs less than an FFT.
Curves = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
Expansion = tuple[np.ndarray, np.ndarray, np.ndarray]
_Bringer = Callable[[np.ndarray], np.ndarray]


@own_settings()
def conditional_mean(model: LossModel, total: Numbers) -> Array:
    """Each member's expected loss given the total, E[X_i | S = total], of shape total.shape + (n,).

    No common factor may tie the members, and the arguments must be concrete. On a lattice the
    result is exact. Continuous claims are discretised, and totals between points interpolated.

    Raises:
        ValueError: if a total cannot occur, or is too unlikely to condition on.
    """
    conditioned = Conditioned(model, total)
    enforce(
        Check(
            conditioned.possible().reshape(np.shape(total)),
            "this total cannot occur under the model, or is too unlikely to condition on: give "
            "a total that the members' losses can add up to",
            np.asarray(total, float),
            per_member=False,
        )
    )
    if conditioned.blur.any():
        worst = conditioned.blur.argmax()
        warnings.warn(
            f"the total {conditioned.totals[worst]:.10g} is too large beside the small claims to "
            f"resolve their part in it, so each share may be off by "
            f"{conditioned.outline.blur(conditioned.blur[worst]):.2g} or more: ask for fewer "
            "totals at once, or condition the members with small claims on their own total",
            stacklevel=3,
        )
    result = np.empty((len(conditioned.totals), model.size))
    for members, weights, rows, curves in conditioned.curves():
        result[:, members] = weights * curves[rows].T
    return jnp.asarray(result.reshape(*np.shape(total), model.size), result_dtype(model))


def conditional_mean_curves(model: LossModel, totals: Numbers) -> Iterator[Curves]:
    """`conditional_mean` at many totals, for pools too large to hold the result at once.

    A total that cannot occur is split in the proportions of the nearest one given that can, so
    `totals` may be a pool's support.

    Yields:
        NumPy arrays `(members, weights, rows, curves)`: member members[j] expects to have lost
        weights[j] * curves[rows[j], k] given totals[k]. Poisson members with one severity share
        a curve. Every member comes once.
    """
    return Conditioned(model, totals).curves()


class Conditioned:
    """A model given each of some totals. `brief` spends less on those that are very rare.

    Attributes:
        sources: independent members with the same total and the same conditional means.
        blur: for a total just past a remote fixed amount, the step of a grid that is too coarse
            for the small claims that make up the rest. It is 0 for every other total.
    """

    def __init__(self, model: LossModel, totals: Numbers, brief: bool = False) -> None:
        if any(group.factor is not None for group in groups_of(as_model(model))):
            raise ValueError(
                "conditional means need members who are independent or share only events, and a "
                "common factor ties these together: estimate them from simulated scenarios instead"
            )
        if not on_host((model, totals)):
            raise ValueError(
                "conditional_mean chooses its grids from the values it is given, so it cannot run "
                "under jit, vmap or grad: call it outside, and pass the result in"
            )
        self.totals = np.asarray(totals, float).ravel()
        enforce(non_negative(self.totals, "each total")._replace(per_member=False))
        with np.errstate(all="ignore"):
            groups, self.outline = outline_of(model)
            self.sources = model.marginals(attributed=True)
            self.parts = [part.merged() for part in self.sources.parts]
            self.outline.laws = sum(map(law_count, self.parts))  # Each costs an FFT on each view.
            pooled = all_parts(groups)
            self.views = (
                views(pooled, self.outline, self.totals, brief) if self.outline.mean else []
            )
        self.resolved = np.zeros(len(self.totals), bool)
        self.blur = np.zeros(len(self.totals))
        for view in self.views:
            self.resolved[view.totals] = True
            self.blur[view.totals] = view.blurred * view.grid.step

    def possible(self) -> np.ndarray:
        steps = self.totals / self.outline.lattice if self.outline.lattice else 0 * self.totals
        return (self.totals == 0) | (self.resolved & (abs(steps - steps.round()) <= 1e-6 * steps))

    def curves(self) -> Iterator[Curves]:
        """What `conditional_mean_curves` yields."""
        source = self._nearest_resolved()
        if (self.sources.parts_by_member() == 1).all():
            yield from self._curves(self.parts, source)
            return
        for block in slices(self.sources.size, len(self.totals)):
            members = np.arange(block.start, block.stop)
            parts = [part.merged() for part in self.sources.take(members).parts]
            sums = np.zeros((len(members), len(self.totals)))
            for index, weights, rows, curves in self._curves(parts, source):
                sums[index] += weights[:, None] * curves[rows]
            yield members, np.ones(len(members)), np.arange(len(members)), sums

    def _curves(self, parts: list[Part], source: np.ndarray) -> Iterator[Curves]:
        longest = max([len(self.totals), *(len(view.probs) // 4 for view in self.views)])
        for part in parts:
            rates = np.asarray(part.claim_rate())
            if (shared := shared_laws(part)) is not None:
                yield from self._mixed_curves(part, *shared, source)
                continue
            for laws, members, columns in members_by_law(part, longest):
                tilted = _tilted_claims(part, part.severity.subset(laws), self.views)
                if isinstance(part.count, PoissonCount):
                    shares = np.zeros((len(self.totals), laws.stop - laws.start))
                    for view, masses in zip(self.views, tilted, strict=True):
                        shares[view.totals] = _poisson_shares(view, masses)
                    curves = shares[source].T * self.totals
                    yield part.members[members], rates[members], columns, curves
                    continue
                first, group = alike(part, members, columns)
                summed = [
                    _series_shares(view, bring, part, members[first], columns[first], masses)
                    for view, bring, masses in zip(self.views, self._bringers, tilted, strict=True)
                ]
                for block in slices(len(first), longest):
                    own = first[block]
                    shares = self._shares(part, members[own], columns[own], tilted, summed, block)
                    chosen = np.flatnonzero((group >= block.start) & (group < block.stop))
                    rows, curves = group[chosen] - block.start, shares[source].T * self.totals
                    yield part.members[members[chosen]], np.ones(len(chosen)), rows, curves

    def _mixed_curves(
        self, part: Part, laws: Severity, weights: np.ndarray, source: np.ndarray
    ) -> Iterator[Curves]:
        """For members who each mix a few `laws`: their transforms mix in the same way."""
        tilted = _tilted_claims(part, laws, self.views)
        is_poisson = isinstance(part.count, PoissonCount)
        of_laws = [
            [_poisson_shares(view, masses)]
            if is_poisson
            else [view.transform(masses), view.transform(_times_size(masses))]
            for view, masses in zip(self.views, tilted, strict=True)
        ]
        longest = max([len(self.totals), *(len(each[0]) for each in of_laws)])
        for block in slices(len(weights), longest):
            count, members = part.count.subset(block), part.members[block]
            shares = np.zeros((len(self.totals), len(members)))
            for view, bring, each in zip(self.views, self._bringers, of_laws, strict=True):
                own = [values @ weights[block].T for values in each]
                if is_poisson:
                    shares[view.totals] = own[0] * count.mean()
                else:
                    shares[view.totals] = _of_total(
                        view, bring(count.log_slope(own[0] - 1) * own[1])
                    )
            ones = np.ones(len(members))
            yield members, ones, np.arange(len(members)), shares[source].T * self.totals

    @cached_property
    def _bringers(self) -> list[_Bringer]:
        return [_bringer(view) for view in self.views]

    def _shares(
        self,
        part: Part,
        members: np.ndarray,
        columns: np.ndarray,
        tilted: list[np.ndarray],
        summed: list[list[Expansion]],
        block: slice,
    ) -> np.ndarray:
        """The fraction of each total that these members, whose counts are not Poisson, bring."""
        shares = np.zeros((len(self.totals), len(members)))
        each = zip(self.views, self._bringers, tilted, summed, strict=True)
        for view, bring, masses, expansions in each:
            rest = np.ones(len(members), bool)
            for served, coefficients, brought in expansions:
                here = (served >= block.start) & (served < block.stop)
                at = served[here] - block.start
                shares[np.ix_(view.totals, at)] = _of_total(view, brought @ coefficients[:, here])
                rest[at] = False
            if rest.any():
                count = part.count.subset(members[rest])
                used, own = np.unique(columns[rest], return_inverse=True)
                slope = count.log_slope(view.transform(masses[:, used])[:, own] - 1)
                sized = view.transform(_times_size(masses[:, used]))[:, own]
                own_part = bring(np.asarray(slope) * sized)
                shares[np.ix_(view.totals, rest)] = _of_total(view, own_part)
        return shares

    def _nearest_resolved(self) -> np.ndarray:
        known = np.flatnonzero(self.resolved)
        if not len(known):
            if self.outline.mean and self.totals.any():
                raise ValueError(
                    "none of these totals can occur under the model: give one that can"
                )
            return np.arange(len(self.totals))
        known = known[np.argsort(self.totals[known])]
        middles = (self.totals[known[1:]] + self.totals[known[:-1]]) / 2
        return known[np.searchsorted(middles, self.totals)]


@np.errstate(all="ignore")
def _tilted_claims(part: Part, severity: Severity, views: list[View]) -> list[np.ndarray]:
    """The masses of some of a part's laws on each view."""
    return [view.tilted(severity.discretise(grid_for(part, view.grid))) for view in views]


def _times_size(masses: np.ndarray) -> np.ndarray:
    return np.arange(len(masses))[:, None] * masses


def _bringer(view: View) -> _Bringer:
    """From factors on the total's transform, to the coefficients of the products at the totals."""
    length, frequencies = len(view.probs), view.frequencies
    if len(view.places) * len(frequencies) > _MOST_WAVES:
        return lambda factors: view.between(view.inverse(view.spectrum[:, None] * factors))
    turns, below = np.exp(2j * np.pi * np.arange(length) / length), view.places.astype(int)
    # A real sequence has each frequency twice, but for 0 and the highest.
    scale = view.spectrum * np.where(2 * frequencies % length, 2, 1) / length
    waves = turns[np.outer(below, frequencies) % length] * scale
    waves *= 1 + np.outer(view.places - below, turns[frequencies] - 1)
    parts = np.hstack([waves.real, -waves.imag])
    return lambda factors: parts @ np.vstack([factors.real, factors.imag])


def _series_shares(
    view: View,
    bring: _Bringer,
    part: Part,
    members: np.ndarray,
    columns: np.ndarray,
    masses: np.ndarray,
) -> list[Expansion]:
    """For each law with a series: its members, their coefficients, and what each power brings."""
    found = []
    for column in crowded(columns):
        law = masses[:, [column]]
        d = view.transform(law)[:, 0] - 1
        if summed := series(part.count.subset(members), columns, column, d):
            brought = bring(summed.powers() * view.transform(_times_size(law)))
            found.append((summed.members, summed.coefficients, brought))
    return found


def _poisson_shares(view: View, masses: np.ndarray) -> np.ndarray:
    """The fraction of each total that each law brings at a rate of 1."""
    sized = _times_size(masses)
    if len(view.places) > FEW_TOTALS:
        return _of_total(view, _convolved(view, sized))
    # For a few totals, the convolution is quicker written out.
    brought = []
    for place in view.places:
        below, weight = int(place), place % 1
        others = weight * view.probs[below + 1 :: -1]
        others[:-1] += (1 - weight) * view.probs[below::-1]
        brought.append(others @ sized[: below + 2])
    return _of_total(view, np.array(brought))


def _convolved(view: View, sized: np.ndarray) -> np.ndarray:
    """The law convolved with each column, at the totals, by an FFT of the stretch they need."""
    felt = (sized > _UNFELT * sized.max(axis=0)).any(axis=1)
    reach = np.flatnonzero(felt).max(initial=0)
    start, stop = int(view.places.min()) - reach, int(view.places.max()) + 2
    stretch = np.pad(view.probs[max(start, 0) : stop], (max(-start, 0), 0))
    length = fft(np).next_fast_len(len(stretch), real=True)
    spectra = fft(np).rfft(sized[: reach + 1], length, axis=0)
    spectra *= fft(np).rfft(stretch, length)[:, None]
    return view.between(fft(np).irfft(spectra, length, axis=0), start)


def _of_total(view: View, brought: np.ndarray) -> np.ndarray:
    return np.maximum(brought, 0) / view.between(_times_size(view.probs[: view.grid.size, None]))
