"""Checking that a SciPy law is a law, and tabulating its survival function out to the far tail.

SciPy often has only 1 - cdf, which is lost in rounding where a heavy tail still holds much of the
mean. The tail then comes from the density, or failing that from `carried_on`.
"""

from contextlib import suppress
from typing import NamedTuple

import numpy as np

from afpo_jax.severity._base import Tail
from afpo_jax.severity._scipy.laws import ScipyLaw
from afpo_jax.severity._scipy.pieces import Curve, Pieces
from afpo_jax.severity._scipy.tails import LIGHT, OCTAVES, carried_on, tail_of

_MOST_INTEGERS = 2**20
_SLACK = 1e-7  # An error in a probability that is put down to SciPy's own numerics.
_NOISE = 1e-15  # Of 1 - cdf. A survival function that shows far less is computed directly.
_FLOOR = 1e-280  # Where a tail ends, safely above underflow.
_BODY = 1e-3  # Down to this level 1 - cdf has 13 digits.
# Distances from the lowest claim. The first ones reach into a density's pole.
_PROBES = 2.0 ** np.append(np.arange(-1000, -64), np.arange(-64, 64 + OCTAVES, 0.5))


class NotALawError(ValueError):
    """SciPy's functions describe no law, or too little of it."""


class Survival(NamedTuple):
    """P(Y > x) from x = 0. Past the last edge it is a power law, with the index of `tail`."""

    pieces: Pieces
    tail: Tail[float]
    doubt: tuple[float, float] = (0.0, 0.0)  # How far the first two moments may be off.


def tabulate(law: ScipyLaw) -> Survival:
    if law.survival is None and law.density is None:
        raise NotALawError("it has neither a cdf nor a density: define _cdf, or _pdf or _pmf")
    if law.discrete:
        return _of_integers(law)
    x = law.lowest + _PROBES
    x = np.unique(np.concatenate([[law.lowest], x[x < law.highest], [min(law.highest, x[-1])]]))
    found = _of_continuous(law, x)
    if (start := found.pieces.edges[0]) == 0:
        return found
    certain = Pieces(np.array([0, start]), np.ones_like(found.pieces.values[:, :1]))
    return found._replace(pieces=certain.then(found.pieces))


def _of_continuous(law: ScipyLaw, x: np.ndarray) -> Survival:
    if law.survival is None:
        return _from_density_alone(law, x, 10 * _SLACK)
    if law.density_first:
        with suppress(NotALawError):  # A pole or a narrow peak is missed, but shows in the cdf.
            return _from_density_alone(law, x, 1e-11)
    try:
        return _from_cdf(law, x)
    except NotALawError:
        if not law.from_catalogue or law.density is None:
            raise
        return _from_density_alone(law, x, _SLACK)  # SciPy's numerical cdfs can fail far out.


def _from_density_alone(law: ScipyLaw, x: np.ndarray, slack: float) -> Survival:
    found, mass = _from_density(law, x)
    if not abs(mass - 1) <= slack:
        raise NotALawError(
            f"its pdf integrates to {mass:.7g}, not 1: scale it, or if it has a pole or a very "
            "narrow peak, define _cdf too"
        )
    return found._replace(pieces=found.pieces._replace(values=found.pieces.values / mass))


def _from_cdf(law: ScipyLaw, x: np.ndarray) -> Survival:
    survival = law.survival
    assert survival is not None
    x, levels = _probed(survival, x)
    direct = bool(((levels > 0) & (levels < _NOISE / 1e5)).any())
    if x[-1] == law.highest:
        if (left := survival(np.nextafter(x[-1:], 0))[0]) > _SLACK and _stalls(survival, law, left):
            raise NotALawError(_never_reaches(1 - left))
        return Survival(_checked(survival, x, _FLOOR if direct else _NOISE), LIGHT)
    if levels[-1] > _NOISE and not levels[-1] < 0.99 * levels[max(-20, -len(levels))]:
        raise NotALawError(_never_reaches(1 - levels[-1]))
    body = min(int(np.count_nonzero(levels > _BODY)), len(x) - 2)
    if direct or levels[-1] > _NOISE:
        log_density = law.log_density or (lambda y: np.log(survival(y) / y))
        tail = tail_of(log_density, x[body]) if law.highest == np.inf else LIGHT
        # A formula that overflows drops to 0 from a tiny value, while the law goes on.
        x = x[:-1] if levels[-1] == 0 and levels[-2] < 1e-100 else x
        return Survival(_checked(survival, x, _FLOOR), tail)
    if law.density is not None:
        start = x[max(body - 1, 1)]
        far, mass = _from_density(law, start * _PROBES[_PROBES >= 1].clip(max=law.highest / start))
        if abs(mass / survival(np.array([start]))[0] - 1) <= _SLACK:
            near = _checked(survival, np.append(x[x < start], far.pieces.edges[0]), _NOISE)
            return far._replace(pieces=near.then(far.pieces))
    _checked(survival, x, _NOISE)
    guess = carried_on(survival, max(x[0], _PROBES[0] ** 0.25), x[-1])
    if guess.tail.moments < np.inf:
        x = np.append(x, x[-1] * 2.0 ** np.arange(1, OCTAVES / 2))
    pieces = Pieces.fit(guess.survival, x, _NOISE)
    return Survival(pieces, guess.tail if law.highest == np.inf else LIGHT, guess.doubt)


def _probed(survival: Curve, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The probes between which the law falls from 1 to nothing, and its values there."""
    x = x[(x == x[0]) | (x >= _PROBES[0] ** 0.25)]
    levels = np.ones(0)
    # In runs, since formulas overflow, or take very long, far beyond the end of a light tail.
    for run in np.array_split(x, 1 + len(x) // 16):
        levels = np.append(levels, survival(run))
        stalled = (levels[1:] < 100 * _NOISE) & ~(levels[1:] < levels[:-1])
        ended = np.flatnonzero(stalled | (levels[1:] <= _FLOOR)) + 1
        if len(ended) and len(levels) > ended[0] + 4:
            break
    end = ended[0] + 1 if len(ended) else len(levels)
    lost = np.isnan(levels) & (np.fmin.accumulate(levels) < _SLACK)
    _require_falling(x[: len(levels)][~lost][: end + 4], levels[~lost][: end + 4])
    end -= lost[end - 1]
    start = max(int(np.argmax(levels < 1 - _NOISE / 10)) - 1, 0) if levels[end - 1] < 1 else 0
    kept = np.union1d(0, np.arange(start, end))
    return x[kept], levels[kept]


def _stalls(survival: Curve, law: ScipyLaw, left: float) -> bool:
    """Whether what is `left` just below the top of the support is a gap, and not a pole."""
    near = law.highest - 1e-12 * (law.highest - law.lowest) - 1e3 * np.spacing(law.highest)
    return bool(survival(np.array([near]))[0] < 1.01 * left)


def _never_reaches(top: float) -> str:
    return f"its cdf never reaches 1, but stops at {top:.7g}: scale it, or widen the support"


def _checked(survival: Curve, edges: np.ndarray, noise: float) -> Pieces:
    pieces = Pieces.fit(survival, edges, noise)
    _require_falling(pieces.points().T.ravel(), pieces.values.T.ravel())
    return pieces


def _require_falling(x: np.ndarray, levels: np.ndarray) -> None:
    if (wrong := ~(abs(levels - 0.5) <= 0.5 + _SLACK)).any():
        at = wrong.argmax()
        raise NotALawError(f"its cdf is {1 - levels[at]:.7g} at {x[at]:.7g}: keep it within [0, 1]")
    if (rise := levels - np.minimum.accumulate(levels)).max() > _SLACK:
        at = (rise > _SLACK).argmax()
        raise NotALawError(f"its cdf falls near {x[at]:.7g}: correct it, as a cdf can only rise")


def _from_density(law: ScipyLaw, x: np.ndarray) -> tuple[Survival, float]:
    """The integral of the density from each point upwards, and its value at the first."""

    def density(y: np.ndarray) -> np.ndarray:
        assert law.density is not None
        values = law.density(y)
        return np.where(np.isfinite(values), values, 0)  # At a pole, or where a formula overflows.

    x = np.unique(x)
    # A coarse look at each cell finds where the mass lies.
    inside = x[:-1] + np.diff(x) * np.linspace(0, 1, 33)[:, None]
    masses = abs(density(inside)).max(axis=0) * np.diff(x)
    first, last = np.argmax(masses > _NOISE / 1e4 * masses.max()), np.argmax(masses[::-1] > _FLOOR)
    x = x[first : len(x) - last]
    if len(x) > 3 and 0 < masses[-last - 1] < 1e-100 and x[-1] < law.highest:
        x = x[:-1]  # The last cell may be where the formula overflows.
    pieces = Pieces.fit(density, x, _FLOOR)
    within = pieces.integrals()
    if (pieces.values * np.diff(pieces.edges)).min() < -_SLACK * abs(within[0]).sum():
        at = pieces.points().flat[pieces.values.argmin()]
        raise NotALawError(f"its pdf is negative at {at:.7g}: correct it, or narrow the support")
    after = np.append(np.cumsum(within[0, :0:-1])[::-1], 0)
    tail, left = LIGHT, 0.0
    if law.highest == np.inf and law.log_density is not None:
        usual = pieces.edges[1:][np.argmax(after <= _BODY * (within[0, 0] + after[0]))]
        tail = tail_of(law.log_density, usual)
        left = x[-1] * pieces.values[-1, -1] / max(tail.moments, _FLOOR)
    values = within + after + left
    return Survival(Pieces(pieces.edges, values), tail), float(values[0, 0])


def _of_integers(law: ScipyLaw) -> Survival:
    """P(Y > k) from k = 0 on, summed from the pmf, as SciPy may take time k for each."""
    assert law.discrete
    too_long = f"it reaches past {_MOST_INTEGERS:,}: use a continuous law instead"
    if law.lowest > _MOST_INTEGERS:
        raise NotALawError(too_long)
    if law.density is None:
        return _of_integer_cdf(law)
    mass, top = law.density(np.arange(17.0)), 16
    while top < min(law.highest, _MOST_INTEGERS) and (mass[-1] > 1e-40 or mass.sum() < 1 - 1e-9):
        mass, top = np.append(mass, law.density(np.arange(top + 1.0, 2 * top + 1))), 2 * top
    if not (mass >= -_NOISE).all():
        at = np.argmin(mass >= -_NOISE)
        raise NotALawError(f"its pmf is {mass[at]:.7g} at {at}: keep it within [0, 1]")
    tail = LIGHT
    if law.highest == np.inf and law.log_density is not None:
        usual = 4 * (1 + np.argmax(np.cumsum(mass) >= 0.99 * mass.sum()) // 4)
        tail = tail_of(law.log_density, float(usual))
    far = _power_tail(mass, tail.moments)
    left = far.values[0, 0]  # A smooth tail starts half-way through the last atom.
    steps = np.cumsum(np.append(mass[:-1], left + mass[-1] / (2 if left else 1))[::-1])[::-1]
    if abs(steps[0] - 1) > _SLACK / 10:
        if steps[0] < 1 and top < law.highest and (mass[-1] > 0 or steps[0] < _SLACK):
            raise NotALawError(too_long)
        raise NotALawError(f"its pmf sums to {steps[0]:.9g}, not 1: divide it by its sum")
    pieces = Pieces(np.arange(top + 1.0), np.tile(steps[1:], (2, 1))).then(far)
    doubt = (0.0, 0.0)
    if tail.moments == np.inf and top < law.highest and mass[-1] > 0:
        cut = mass[-1] * mass[-2] / abs(mass[-2] - mass[-1])  # If the rest is geometric.
        doubt = (cut * top, cut * top**2)
    return Survival(pieces._replace(values=pieces.values / steps[0]), tail, doubt)


def _power_tail(mass: np.ndarray, index: float) -> Pieces:
    """P(Y > x) past the last of `mass`, as short chords of a shifted power law, if there is one."""
    top = len(mass) - 1
    if index == np.inf or not mass[top // 2] > mass[top] > 0:
        return Pieces(np.array([top, top + 1.0]), np.zeros((2, 1)))
    reach = top / 2 / (1 - (mass[top] / mass[top // 2]) ** (1 / (index + 1)))
    x = top * np.geomspace(1, 2**10, 2**16)  # By then the shift no longer shows.
    levels = mass[top] * reach / index * (1 + (x - top) / reach) ** -index
    return Pieces(x, np.stack([levels[:-1], levels[1:]]))


def _of_integer_cdf(law: ScipyLaw) -> Survival:
    survival = law.survival
    assert survival is not None
    top = 16
    while top < min(law.highest, _MOST_INTEGERS) and survival(np.array([top]))[0] > _NOISE:
        top *= 2
    x = np.arange(top + 1.0)
    levels = survival(x)
    _require_falling(x, levels)
    if levels[-1] > _NOISE:
        if levels[-1] > 0.99 * levels[top // 2]:
            raise NotALawError(_never_reaches(1 - levels[-1]))
        raise NotALawError(f"its cdf has not reached 1 by {top:,}: define _pmf too")
    guess = carried_on(lambda y: survival(np.floor(y)), 0.5, top)
    # Whole numbers blur the quantiles, so the tail only tells what is in doubt.
    pieces = Pieces(np.append(x, top + 1), np.tile(np.append(levels[:-1], 0), (2, 1)))
    if law.highest < np.inf:
        return Survival(pieces, LIGHT)
    if guess.tail.moments < np.inf:
        raise NotALawError("its cdf alone cannot show so heavy a tail: define _pmf too")
    return Survival(pieces, guess.tail, guess.doubt)
