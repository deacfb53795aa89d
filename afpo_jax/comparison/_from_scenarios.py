"""The figures for a table of scenarios, all of them exact."""

import numpy as np

from afpo_jax._core import Numbers
from afpo_jax._solver import Rule
from afpo_jax.analysis import blocks, member_shares
from afpo_jax.comparison._ceded import Ceded
from afpo_jax.comparison._figures import Figures, Progress, deviation, risk_measures
from afpo_jax.comparison._preferences import Preferences, log_expectation


def scenario_figures(
    rule: Rule,
    losses: Numbers,
    weights: Numbers | None,
    ceded: Ceded,
    preferences: Preferences,
    level: float,
    report: Progress,
) -> dict[str, Figures]:
    table = np.asarray(losses)
    probs = np.ones(len(table)) if weights is None else np.asarray(weights, float)
    totals = np.maximum(table.sum(axis=1, dtype=float), 0)  # Recoveries can cancel to -1e-16.
    rows = np.flatnonzero(probs > 0)
    rows = rows[np.argsort(totals[rows], kind="stable")]
    totals, probs, n = totals[rows], probs[rows] / probs.sum(), table.shape[1]

    # Totals that differ only by the order of adding, like 0.1 + 0.2 and 0.3, are one total.
    rounding = 16 * np.finfo(table.dtype if table.dtype == np.float32 else float).eps
    gross = totals - 2 * table.sum(axis=1, dtype=float, where=table < 0)[rows]
    new = np.append(True, np.diff(totals) > rounding * np.maximum(gross[1:], gross[:-1]))
    starts, group = np.flatnonzero(new), np.cumsum(new) - 1
    group_probs = np.add.reduceat(probs, starts)[:, None]

    totals = ceded.retained(totals)
    levels = np.asarray(rule.log_multiplier(totals))
    log_alpha, mean_total = np.asarray(rule.log_alpha, float), probs @ totals
    names = ("alone", "afpo", "uniform", "mean_proportional", "conditional_mean")
    figures = {name: Figures(n) for name in (names[:-1] if ceded.present else names)}
    for members in blocks(np.arange(n), len(rows)):
        report("Comparing members", int(members[0]), n)
        own = table[np.ix_(rows, members)].astype(float)
        means = probs @ own
        means[abs(means) <= rounding * (probs @ abs(own))] = 0  # Recoveries cancel the losses.
        premiums = ceded.premiums[members]
        kept = np.asarray(rule.pool.means, float)[members] if ceded.present else means
        payments = (
            own,
            premiums + member_shares(rule, levels, members),
            premiums + np.outer(totals, np.full(len(members), 1 / n)),
            premiums + np.outer(totals, kept / mean_total),
            (np.add.reduceat(probs[:, None] * own, starts) / group_probs)[group],
        )
        for (name, each), values in zip(figures.items(), payments, strict=False):
            each.set_risk(members, risk_measures(values, probs, level))
            if name not in ("afpo", "uniform"):
                each.mean[members] = means if name == "alone" else premiums + kept
            each.std[members] = deviation(values, each.mean[members], probs, 0 * probs)
            each.largest[members] = values.max(axis=0)
            if name == "afpo":
                marginals = ceded.log_marginals(levels, log_alpha, members)
                sizes = preferences.log_disutility_of_shares(values, marginals, members)
            else:
                sizes = preferences.log_disutility(values, members)
            each.log_expected[:, members] = log_expectation(sizes, values < 0, probs[:, None])
            each.finite[members] = values.max(axis=0) < preferences.upper[members]
    return figures
