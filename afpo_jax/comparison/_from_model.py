"""The figures for a loss model: each member's own law, the total's, and then each rule in turn."""

import numpy as np

from afpo_jax._core import widened
from afpo_jax._solver import Rule
from afpo_jax.comparison._alone import alone_figures
from afpo_jax.comparison._ceded import Ceded
from afpo_jax.comparison._cohorts import cohorts_of
from afpo_jax.comparison._conditional_rule import conditional_figures
from afpo_jax.comparison._figures import Figures, Progress
from afpo_jax.comparison._kinds import kinds_of
from afpo_jax.comparison._preferences import Preferences
from afpo_jax.comparison._shared_total import shared_total
from afpo_jax.comparison._sharing import Sharing, afpo_figures, proportional_figures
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
    kinds = kinds_of(rule, model, laws, ceded)
    cohorts = cohorts_of(rule.disutility, laws, np.array(model.expected_loss()), len(kinds.chosen))
    alone = alone_figures(model, laws, tail, preferences, kinds.chosen, cohorts, level, report)

    report("Comparing rules", 0, 1)
    total = shared_total(rule.pool, model, ceded, kinds, alone, preferences, level)
    means = alone.mean
    if ceded.present:  # Its cost need not be split in step with the members' claim rates.
        means, cohorts = np.asarray(rule.pool.means, float), cohorts._replace(labels=None)
    sharing = Sharing(total, kinds, cohorts, preferences, ceded, level)
    figures = {
        "alone": alone,
        "afpo": afpo_figures(sharing, rule, report),
        "uniform": proportional_figures(sharing, np.full(model.size, 1 / model.size)),
        "mean_proportional": proportional_figures(sharing, means / means.sum()),
    }
    if not (kinds.mixed or ceded.present):
        figures["conditional_mean"] = conditional_figures(sharing, model, alone, tail, report)
    return figures, kinds.chosen, kinds.of_member
