"""The figures for a loss model: each member's own law, the total's, and then each rule in turn."""

import numpy as np

from afpo_jax._core import widened
from afpo_jax._solver import Rule
from afpo_jax.comparison._alone import add_grid_figures, exact_figures
from afpo_jax.comparison._ceded import Ceded
from afpo_jax.comparison._cohorts import FEW_KINDS, fill_in
from afpo_jax.comparison._conditional_rule import conditional_figures
from afpo_jax.comparison._figures import (
    Figures,
    Progress,
)
from afpo_jax.comparison._kinds import distinct_members
from afpo_jax.comparison._preferences import Preferences
from afpo_jax.comparison._sharing import Sharing
from afpo_jax.losses import LossModel


def model_figures(
    rule: Rule,
    model: LossModel,
    ceded: Ceded,
    preferences: Preferences,
    level: float,
    report: Progress,
) -> tuple[dict[str, Figures], np.ndarray, np.ndarray]:
    """The figures of one member of each kind, those members, and the kind of each member."""
    model = widened(model)  # In NumPy, where nothing is compiled.
    laws, tail = model.marginals(), model.tail()
    sources = laws if model.independent else model.marginals(attributed=True)
    labels = [laws.kinds()] if sources is laws else [laws.kinds(), sources.kinds()]
    if ceded.present:  # Its cost may be split in any way.
        parts = ceded.premiums, np.asarray(rule.pool.means)
        labels += [np.unique(part, return_inverse=True)[1] for part in parts]
    chosen, kinds = distinct_members(rule.disutility, *labels)

    alone = exact_figures(model, tail, preferences)
    exposed = chosen[alone.mean[chosen] > 0]

    def work_out(members: np.ndarray) -> None:
        add_grid_figures(alone, laws, tail, preferences, members, len(exposed), level, report)

    if len(exposed) <= FEW_KINDS:
        work_out(exposed)
    else:
        _, cohorts = distinct_members(rule.disutility, laws.kinds(apart_from_rate=True))
        fill_in(alone, exposed, cohorts[exposed], work_out)

    report("Comparing rules", 0, 1)
    counts, shared = np.bincount(kinds), alone.mean
    if ceded.present:
        shared = np.asarray(rule.pool.means, float)
    sharing = Sharing(rule, model, ceded, sources, preferences, alone, chosen, counts, level)
    figures = {
        "alone": alone,
        "afpo": sharing.afpo(report),
        "uniform": sharing.proportional(np.full(model.size, 1 / model.size)),
        "mean_proportional": sharing.proportional(shared / shared.sum()),
    }
    if not (sharing.mixed or ceded.present):
        figures["conditional_mean"] = conditional_figures(sharing, tail, report)
    return figures, chosen, kinds
