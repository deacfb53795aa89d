"""Seeded hard pools, and a plain NumPy bisection to check their rules against."""

import numpy as np
from scipy import special, stats

import afpo_jax as afpo
from afpo_jax import disutility as du

FAMILIES = ("power", "exponential", "bounded", "floored", "capped", "unfloored")
LAWS = ("humps", "lognormal", "pareto", "gamma", "narrow", "scenarios")


def log_uniform(rng, low, high, size=None):
    return np.exp(rng.uniform(np.log(low), np.log(high), size))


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
    elif kind == "narrow":
        z = np.linspace(-9, 9, atoms)
        s, p = 1 + log_uniform(rng, 0.003, 0.1) * z, stats.norm.pdf(z)
    else:
        s, p = rng.choice(rng.lognormal(0, 1.5, rng.integers(3, atoms)), atoms), np.ones(atoms)
    p = p / p.sum()
    return s / (p @ s), p


def family(rng, kind, means, room):
    """A disutility, and its shares as a function of log(J / α), written independently."""
    n = len(means)
    sigma = log_uniform(rng, 0.1, 15, n)
    tolerance = means * log_uniform(rng, 0.02, 100, n)
    cap = means * room(n)
    slope = rng.choice([0, 0.3, 2], n)

    def hara(t):
        return tolerance * t * special.exprel(np.minimum(slope * t, 600))

    return {
        "power": (du.Power(sigma), lambda t: np.exp(t / sigma)),
        "exponential": (du.Exponential(tolerance), lambda t: tolerance * np.logaddexp(0, t)),
        "bounded": (du.Bounded(cap, sigma), lambda t: cap * special.expit(t / sigma)),
        "floored": (du.Hara(slope, tolerance), lambda t: np.maximum(hara(t), 0)),
        "capped": (du.Capped(du.Power(sigma), cap), lambda t: np.minimum(np.exp(t / sigma), cap)),
        "unfloored": (du.Hara(slope, tolerance, floor=False), hara),
    }[kind]


def hard_pool(seed, kinds, each, atoms):
    """A pool with `each` members of every family in `kinds`, and their share function."""
    rng = np.random.default_rng(seed)
    support, probs = law(rng, LAWS[seed % len(LAWS)], atoms)
    unit = log_uniform(rng, 0.01, 1e8)
    means = log_uniform(rng, 1, 300, len(kinds) * each)
    means *= unit / means.sum()
    uncapped = np.repeat([kind not in ("bounded", "capped") for kind in kinds], each)
    if uncapped.any():
        # The least cap / mean at which the capped members can just pay their means together.
        load = means[~uncapped].sum() / unit
        levels = np.geomspace(1, 1e7, 400)
        least = levels[np.argmax(np.minimum(support, load * levels[:, None]) @ probs >= load)]
    else:
        least = support.max()

    def room(n):
        return least * (1 + log_uniform(rng, 0.02, 3, n))

    parts = [
        family(rng, kind, m, room) for kind, m in zip(kinds, means.reshape(-1, each), strict=True)
    ]

    def share(t):
        blocks = np.split(t, len(kinds), axis=-1)
        return np.concatenate([g(x) for (_, g), x in zip(parts, blocks, strict=True)], axis=-1)

    disutility = parts[0][0] if len(parts) == 1 else du.concatenate([d for d, _ in parts])
    return afpo.Pool(support * unit, probs, means), disutility, share


def shares_by_bisection(share, log_alpha, totals):
    log_alpha, totals = np.asarray(log_alpha), np.asarray(totals)
    low, high = np.full(len(totals), -40.0), np.full(len(totals), 40.0)
    with np.errstate(over="ignore"):
        for _ in range(62):
            middle = (low + high) / 2
            over = share(np.sinh(middle)[:, None] - log_alpha).sum(1) > totals
            low, high = np.where(over, low, middle), np.where(over, middle, high)
        return share(np.sinh(low)[:, None] - log_alpha)


def fairness_by_bisection(pool, share, log_alpha):
    paid = np.asarray(pool.probs) @ shares_by_bisection(share, log_alpha, pool.support)
    return np.abs(paid / np.asarray(pool.means) - 1).max()
