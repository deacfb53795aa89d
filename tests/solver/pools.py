"""Pools shared by the tests. Few shapes are used, because each new one is compiled."""

import json
from pathlib import Path

import numpy as np
from scipy import stats

import afpo_jax as afpo

# Solved by make_reference_pools.py: plain bisection, to a fairness error under 1e-13.
REFERENCE = {
    case["name"]: case
    for case in json.loads((Path(__file__).parent / "reference_pools.json").read_text())
}


def reference(name):
    case = REFERENCE[name]
    parameters = dict(case["disutility"])
    family = getattr(afpo.disutility, parameters.pop("family"))
    return afpo.Pool(case["support"], case["probs"], case["means"]), family(**parameters)


def small_pool(weights=(1, 2, 3, 4)):
    """Four members on 200 totals, with means in proportion to `weights`."""
    pool, _ = reference("paper_sensitivity_table")
    weights = np.asarray(weights, float)
    return afpo.Pool(pool.support, pool.probs, weights / weights.sum() * np.sum(pool.means))


def large_pool(members=300, atoms=500, shape=60, seed=0):
    """A pool big enough for quadrature, with a gamma law of the total."""
    rng = np.random.default_rng(seed)
    law = stats.gamma(shape, scale=members / shape)
    support = np.linspace(law.ppf(1e-15), law.isf(1e-15), atoms)
    probs = law.pdf(support) / law.pdf(support).sum()
    means = rng.exponential(1, members) + 0.01
    return afpo.Pool(support, probs, means * (probs @ support) / means.sum())


def sigmas(members=300, seed=1):
    return np.random.default_rng(seed).uniform(1, 4, members)
