"""Solve the pools of reference_pools.json by plain bisection, with nothing from afpo_jax.

    python tests/solver/make_reference_pools.py            # compare with the file
    python tests/solver/make_reference_pools.py --write    # write the answers into it

A case's givens are its disutility, support, probs, means and totals. Its answers are log_alpha,
the shares at those totals and, where the case has that key, d_alpha_d_sigma.
"""

import argparse
import json
from pathlib import Path

import numpy as np
from scipy import special

FILE = Path(__file__).with_name("reference_pools.json")
FAIRNESS = 1e-13
ROUNDS = 1000
# What the two solutions may differ by, as (relative, absolute): a tenth of what the tests allow.
AGREEMENT = {"log_alpha": (0, 1e-10), "shares": (1e-10, 1e-200), "d_alpha_d_sigma": (0, 1e-9)}

# Each family's share where log v' is t.
SHARE = {
    "Power": lambda t, sigma: np.exp(np.minimum(t / sigma, 700)),
    "Exponential": lambda t, gamma: gamma * np.logaddexp(0, t),
    "Bounded": lambda t, cap, sigma: cap * special.expit(t / sigma),
    "Hara": lambda t, slope, tolerance: (
        tolerance * np.maximum(t, 0) * special.exprel(np.minimum(slope * t, 700))
    ),
}


def bisect(rising, targets):
    """Where an increasing function meets each target. 80 halvings leave a bracket of 1e-19."""
    low, high = np.full(len(targets), -1e5), np.full(len(targets), 1e5)
    for _ in range(80):
        middle = (low + high) / 2
        below = rising(middle) < targets
        low, high = np.where(below, middle, low), np.where(below, high, middle)
    return high


def solve(case, **changes):
    """log α and the shares: find J at each total, then each fair α given J, and repeat."""
    given = case["disutility"] | changes
    share = SHARE[given.pop("family")]
    given = {name: np.array(values) for name, values in given.items()}
    probs = np.array(case["probs"]) / np.sum(case["probs"])
    means = np.array(case["means"]) * (probs @ case["support"]) / np.sum(case["means"])

    def shares(log_j, log_alpha):
        return share(log_j[:, None] - log_alpha, **given)

    def phi1(log_alpha, totals):
        return bisect(lambda log_j: shares(log_j, log_alpha).sum(axis=1), np.array(totals))

    def phi2(log_j):
        return -bisect(lambda minus: probs @ shares(log_j, -minus), means)

    log_alpha = np.zeros(len(means))
    for _ in range(ROUNDS):
        log_alpha -= special.logsumexp(log_alpha)
        log_j = phi1(log_alpha, case["support"])
        if abs(probs @ shares(log_j, log_alpha) / means - 1).max() < FAIRNESS:
            return log_alpha, shares(phi1(log_alpha, case["totals"]), log_alpha)
        log_alpha = phi2(log_j)
    raise RuntimeError(f"{case['name']} is not fair to {FAIRNESS} after {ROUNDS} rounds")


def jacobian(case, step=1e-3):
    """∂α_i / ∂σ_j, by central differences of the fourth order."""
    sigma = np.array(case["disutility"]["sigma"])

    def across(shift):
        up, down = (np.exp(solve(case, sigma=sigma + sign * shift)[0]) for sign in (1, -1))
        return up - down

    shifts = step * np.eye(len(sigma))
    return np.stack([8 * across(h) - across(2 * h) for h in shifts], axis=1) / (12 * step)


def answers(case):
    found = dict(zip(("log_alpha", "shares"), solve(case), strict=True))
    if "d_alpha_d_sigma" in case:
        found["d_alpha_d_sigma"] = jacobian(case).round(10)
    return {key: values.tolist() for key, values in found.items()}


def compare(case):
    for key, values in answers(case).items():
        np.testing.assert_allclose(values, case[key], *AGREEMENT[key], err_msg=key)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--write", action="store_true", help="write the answers into the file")
    cases = json.loads(FILE.read_text())
    if parser.parse_args().write:
        rows = ",\n".join(json.dumps(case | answers(case)) for case in cases)
        FILE.write_text(f"[\n{rows}\n]\n")
    else:
        for case in cases:
            compare(case)
            print(case["name"], "agrees")
