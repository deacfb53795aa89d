"""Seeded hard pools, and a plain NumPy bisection to check their rules against.

A layout has `each` places for every one of its families. A pool fills some of them and gives the
rest a mean of 0, so that one compiled solve serves every mixture of those families.
"""

from functools import partial
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from scipy import special, stats

import afpo_jax as afpo
from afpo_jax import disutility as du

LAWS = ("humps", "lognormal", "pareto", "gamma", "narrow", "scenarios", "giant", "constant")


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


def _hara(t, tolerance, slope):
    return tolerance * t * special.exprel(np.minimum(slope * t, 600))


def _squared(x, scale):
    return jnp.log1p(x / scale) ** 2 + x / scale


def _unsquared(t, scale):
    """Invert y² + expm1(y) = e^t by Newton steps from above, for y = log1p(x / scale)."""
    z = np.exp(np.minimum(t, 600))
    y = np.log1p(z)
    for _ in range(8):
        y = y - (y * y + np.expm1(y) - z) / (2 * y + np.exp(y))
    return scale * np.expm1(y)


# For each family: the disutility, and its shares at t = log(J / α) written independently. The
# arguments are the risk parameter, the cap and the slope.
FAMILIES = {
    "power": (lambda p, c, k: du.Power(p), lambda t, p, c, k: np.exp(t / p)),
    "exponential": (lambda p, c, k: du.Exponential(p), lambda t, p, c, k: p * np.logaddexp(0, t)),
    "bounded": (lambda p, c, k: du.Bounded(c, p), lambda t, p, c, k: c * special.expit(t / p)),
    "capped": (
        lambda p, c, k: du.Capped(du.Power(p), c),
        lambda t, p, c, k: np.minimum(np.exp(t / p), c),
    ),
    "floored": (lambda p, c, k: du.Hara(k, p), lambda t, p, c, k: _hara(np.maximum(t, 0), p, k)),
    "falling": (lambda p, c, k: du.Hara(k, p), lambda t, p, c, k: _hara(np.maximum(t, 0), p, k)),
    "layer": (
        lambda p, c, k: du.Capped(du.Hara(k, p), c),
        lambda t, p, c, k: np.minimum(_hara(np.maximum(t, 0), p, k), c),
    ),
    "unfloored": (lambda p, c, k: du.Hara(k, p, floor=False), lambda t, p, c, k: _hara(t, p, k)),
    "custom": (lambda p, c, k: du.Custom(_squared, p), lambda t, p, c, k: _unsquared(t, p)),
}
SMOOTH = ("power", "exponential")
KINKED = (*SMOOTH, "bounded", "capped", "floored", "falling", "layer")
_WITH_SIGMA = ("power", "bounded", "capped")
_WITH_CAP = ("bounded", "capped", "falling", "layer")


class Layout(NamedTuple):
    kinds: tuple
    each: int
    atoms: int

    def disutility(self, *parameters):
        rows = zip(self.kinds, *(x.reshape(-1, self.each) for x in parameters), strict=True)
        parts = [FAMILIES[kind][0](*own) for kind, *own in rows]
        return parts[0] if len(parts) == 1 else du.concatenate(parts)


class HardPool(NamedTuple):
    support: np.ndarray
    probs: np.ndarray
    means: np.ndarray
    risk: np.ndarray  # σ, or a tolerance in money.
    cap: np.ndarray
    slope: np.ndarray

    def astype(self, dtype):
        return HardPool(*(x.astype(dtype) for x in self))

    def solve(self, layout):
        return afpo.solve(afpo.Pool(*self[:3]), layout.disutility(*self[3:]))

    def fairness(self, layout, log_alpha):
        """The largest relative error of these weights, found in float64 by bisection."""
        exact, present = self.astype(float), self.means > 0
        kinds = np.repeat(layout.kinds, layout.each)[present]
        groups = [(FAMILIES[kind][1], kinds == kind) for kind in dict.fromkeys(kinds)]
        groups = [(g, mine, [x[present][mine] for x in exact[3:]]) for g, mine in groups]

        def share(t):
            return np.concatenate([g(t[:, mine], *own) for g, mine, own in groups], axis=1)

        log_alpha = np.asarray(log_alpha, float)[present]
        # As the manual says, a total within rounding of Σ caps is Σ caps.
        caps = np.where(np.isin(kinds, _WITH_CAP), self.cap[present], np.inf)
        at_top = self.support >= caps.sum() * (1 - 16 * np.finfo(caps.dtype).eps)
        shares = shares_by_bisection(share, log_alpha, exact.support)
        return self.unfairness(np.where(at_top[:, None], caps, shares))

    def unfairness(self, shares):
        """The largest relative error of the present members' shares at each total."""
        support, probs, means = self.astype(float)[:3]
        owed = means[means > 0] * (probs @ support) / means.sum()
        return np.abs(probs @ shares / owed - 1).max()


@partial(jax.jit, static_argnums=0)
def _examine(layout, pool, total, members):
    def outputs(risk):
        rule = pool._replace(risk=risk).solve(layout)
        return jnp.concatenate([rule.shares(total)[members], rule.log_alpha[members]]), rule

    values, forward, rule = jax.linearize(outputs, pool.risk, has_aux=True)
    backward = jax.linear_transpose(forward, pool.risk)
    rows = jax.lax.map(backward, jnp.eye(6, dtype=values.dtype))[0] * pool.risk
    chosen = jnp.concatenate([members, abs(rows).argmax(1).astype(members.dtype)])
    columns = jax.lax.map(forward, jnp.diag(pool.risk)[chosen])
    tolerance = rule.disutility.risk_tolerance(pool.means)[members]
    return rule, rule.shares(pool.support), values, tolerance, rows, chosen, columns.T


class Findings(NamedTuple):
    status: afpo.Status
    error: float  # As the solver reports it.
    unfairness: float  # The worse of that by bisection and that of `Rule.shares`.
    derivatives: str  # "agree", "rounding", "nan" or "differ".


def examine(layout, pool):
    """Solve a pool, and check its fairness and both modes of its derivatives.

    The outputs are log α and the share of a bad total, for the smallest, middle and largest member.
    Reverse mode gives their whole gradients in the logs of the risk parameters. Forward mode gives
    the entries of these members, and each gradient's largest.
    """
    present = np.flatnonzero(pool.means > 0)
    members = present[np.argsort(pool.means[present])][[0, len(present) // 2, -1]]
    order = np.argsort(pool.support)
    total = pool.support[order][np.searchsorted(np.cumsum(pool.probs[order]), 0.99)]
    rule, *arrays = _examine(layout, pool, total, members)
    status, error = afpo.Status(int(rule.status)), float(rule.fairness_error)
    if status != afpo.Status.CONVERGED:
        return Findings(status, error, np.nan, "nan")
    shares, values, tolerance, rows, chosen, forward = map(np.asarray, arrays)
    unfairness = np.maximum(
        pool.fairness(layout, rule.log_alpha), pool.unfairness(shares[:, present])
    )

    gap, size = abs(rows[:, chosen] - forward).max(1), abs(rows).max(1)
    allowed = {"float32": 1e-3, "float64": 1e-8}[rows.dtype.name] * size
    # Fairness pins the shares of a nearly constant total. Such a gradient is the difference of far
    # larger terms, the changes in log α times the share's slope, and has only their rounding.
    slopes = np.r_[np.maximum(abs(values[:3]), tolerance), 1, 1, 1]
    rounding = 64 * np.finfo(rows.dtype).eps * slopes * (1 + size[3:].max())
    if np.isnan(gap + size).any():
        verdict = "nan"
    elif (gap <= allowed).all():
        verdict = "agree"
    else:
        verdict = "rounding" if (gap <= allowed + rounding).all() else "differ"
    return Findings(status, error, unfairness, verdict)


def law(rng, kind, atoms):
    """A law with mean 1."""
    s = np.linspace(0, 1, atoms)
    if kind == "humps":
        p = stats.norm.pdf(s, rng.uniform(0.05, 0.2), 0.01)
        p += log_uniform(rng, 1e-4, 1) * stats.norm.pdf(s, rng.uniform(0.5, 0.8), 0.03)
    elif kind == "lognormal":
        z = np.linspace(-5, 7, atoms)
        s, p = np.exp(rng.uniform(0.5, 2) * z), stats.norm.pdf(z)
    elif kind == "pareto":
        s = np.geomspace(1, 1e6, atoms)
        p = s ** -rng.uniform(1.2, 3)
    elif kind == "gamma":
        p = stats.gamma.pdf(s * 50, rng.uniform(1.1, 8))
        p[0] = rng.uniform(0, 3) * p.sum()
    elif kind in ("narrow", "constant"):
        z = np.linspace(-9, 9, atoms)
        spread = (0.003, 0.1) if kind == "narrow" else (1e-9, 0.003)
        s, p = 1 + log_uniform(rng, *spread) * z, stats.norm.pdf(z)
    elif kind == "giant":
        s, p = s + 0.1, stats.norm.pdf(s, 0.4, 0.1)
        s[-1] = log_uniform(rng, 1e2, 1e8)
        p[-1] = p.sum() * log_uniform(rng, 1e-10, 1) / s[-1]
    else:
        s, p = rng.choice(rng.lognormal(0, 1.5, rng.integers(3, atoms)), atoms), np.ones(atoms)
    p = p / p.sum()
    return s / (p @ s), p


def leaves_a_fair_rule(support, probs, means, caps):
    """Whether the caps cover every total, and every group of capped members can pay its means."""
    order = np.argsort(caps / means)
    caps, owed = np.cumsum(caps[order]), np.cumsum(means[order])
    most = np.minimum(support, caps[:-1, None]) @ probs
    return caps[-1] >= support.max() and (most >= owed[:-1])[caps[:-1] < np.inf].all()


def hard_pool(seed, layout):
    """A pool that has a fair rule, often only just."""
    rng = np.random.default_rng([seed, layout.each, layout.atoms, len(layout.kinds)])
    support, probs = law(rng, LAWS[seed % len(LAWS)], layout.atoms)
    kinds = np.repeat(layout.kinds, layout.each)
    n = len(kinds)
    used = rng.choice(layout.kinds, rng.choice([1, 1, 2, 3, 20]))
    present = np.isin(kinds, used) & (rng.random(n) < rng.choice([0.6, 1]))
    present[np.flatnonzero(kinds == used[0])[:2]] = True
    means = log_uniform(rng, 1, rng.choice([3, 300, 1e5, 1e9]), n)
    means /= means[present].sum()

    # Find the least room above the means that leaves a fair rule, and then add a little.
    room = np.where(
        np.isin(kinds, _WITH_CAP), log_uniform(rng, rng.choice([1e-3, 0.3]), 1, n), np.inf
    )
    low, high = 1e-3, 1e13
    for _ in range(30):
        middle = np.sqrt(low * high)
        caps = (means * (1 + middle * room))[present]
        enough = leaves_a_fair_rule(support, probs, means[present], caps)
        low, high = (low, middle) if enough else (middle, high)
    room *= high * (1 + log_uniform(rng, 1e-4, 30))
    cap = means * (1 + np.where(room < np.inf, room, 1))

    unit = log_uniform(rng, 0.01, 1e8)
    tolerance = means * log_uniform(rng, 0.02, 100, n)
    risk = np.where(np.isin(kinds, _WITH_SIGMA), log_uniform(rng, 0.1, 15, n), tolerance * unit)
    slope = np.where(kinds == "falling", -tolerance / cap, rng.choice([0, 0.3, 2], n))
    return HardPool(support * unit, probs, means * present * unit, risk, cap * unit, slope)


def shares_by_bisection(share, log_alpha, totals):
    log_alpha, totals = np.asarray(log_alpha), np.asarray(totals)
    log_alpha = log_alpha - np.median(log_alpha)
    low, high = np.full(len(totals), -40.0), np.full(len(totals), 40.0)
    with np.errstate(all="ignore"):
        for _ in range(56):
            middle = (low + high) / 2
            over = share(np.sinh(middle)[:, None] - log_alpha).sum(1) > totals
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        under, over = (share(np.sinh(x)[:, None] - log_alpha) for x in (low, high))
        # The last bracket is a rounding error wide, so shares are straight across it.
        part = np.nan_to_num((totals - under.sum(1)) / (over - under).sum(1), posinf=0, neginf=0)
        return under + np.clip(part, 0, 1)[:, None] * (over - under)


def fairness_by_bisection(pool, share, log_alpha):
    paid = np.asarray(pool.probs) @ shares_by_bisection(share, log_alpha, pool.support)
    return np.abs(paid / np.asarray(pool.means) - 1).max()
