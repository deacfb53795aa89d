"""Gathering what the page says, and filling in its template."""

from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np

from afpo_jax._core import Numbers, own_settings
from afpo_jax._solver import Rule
from afpo_jax.analysis import require_solved
from afpo_jax.comparison import compare
from afpo_jax.comparison._compare import Progress
from afpo_jax.comparison._figures import quantile
from afpo_jax.comparison._totals import sorted_law
from afpo_jax.losses import LossModel
from afpo_jax.pool import StopLoss
from afpo_jax.report import _pictures, _tables
from afpo_jax.report._audit import audit

_YEARS = (0.1, 0.5, 0.995)  # A good, a usual and a 1-in-200 year.
_ALL_UP_TO, _LARGEST = 60, 25


@own_settings()
def html_report(
    rule: Rule,
    losses: LossModel | Numbers | None = None,
    *,
    names: Sequence[str] | None = None,
    weights: Numbers | None = None,
    cover: StopLoss | None = None,
    title: str = "Risk-sharing rule",
    progress: Progress | None = None,
) -> str:
    """Return the page, to be saved as UTF-8. It needs the `report` extra.

    Args:
        rule: a solved rule.
        losses, weights: as for `compare`. Without them the comparison is left out.
        names: one for each member. The default counts from 1.
        cover: the stop-loss cover whose retained pool the rule shares. Its premiums are added to
            what members pay, and the comparison is left out.
        progress: called with (stage, done, total) as the work goes on.
    """
    template = _template()
    require_solved(rule, "html_report")
    means = np.asarray(rule.pool.means, float)
    n = means.size
    labels = [str(name) for name in (range(1, n + 1) if names is None else names)]
    if len(labels) != n:
        raise ValueError(f"there are {len(labels)} names for {n} members: give one for each")
    premiums = np.zeros(n) if cover is None else np.asarray(cover.premiums, float)
    if cover is not None and not np.array_equal(cover.pool.means, rule.pool.means):
        raise ValueError("the rule is not for this cover: solve cover.pool")
    report = progress or (lambda stage, done, total: None)

    comparison, from_model = None, isinstance(losses, LossModel)
    if losses is not None and cover is None:
        comparison = compare(rule, losses, weights, level=_YEARS[-1], progress=report)
    report("Checking the rule", 0, 1)
    values, probs = sorted_law(rule.pool)
    years = np.array([quantile(values[:, None], probs[:, None], level)[0] for level in _YEARS])
    shares = np.asarray(rule.shares(years), float)
    checks = audit(rule, values, probs)

    report("Drawing", 0, 1)
    pictures = _pictures.draw(rule, labels, years, shares)
    report("Writing the page", 0, 1)
    caps = np.where(means > 0, np.asarray(rule.disutility.bounds()[1], float), 0)
    payments = np.vstack([means, shares, caps]) + premiums
    members = _tables.MemberRows(labels, payments, comparison)
    shown = np.arange(n) if n <= _ALL_UP_TO else np.argsort(-means, kind="stable")[:_LARGEST]
    return template.render(
        title=title,
        money=_tables.money_format(payments[0]),
        headline=_tables.money_format(means.sum(keepdims=True)),
        n=n,
        without_loss=int(np.count_nonzero(means == 0)),
        largest_part=means.max() / means.sum(),
        expected=means.sum(),
        years=years,
        cover=cover,
        premium=premiums.sum(),
        checks=checks,
        pictures=pictures,
        capped=bool((caps[means > 0] < np.inf).any()),
        rows=[(labels[i], members.row(i)) for i in shown],
        everyone=members.packed() if len(shown) < n else None,
        rules=comparison and _tables.summary(comparison, labels, exact=not from_model),
        from_model=from_model,
    )


def _template() -> Any:
    try:
        import jinja2
        import matplotlib  # noqa: F401
    except ImportError as error:
        raise ImportError(
            'the report needs matplotlib and jinja2: run pip install ".[report]" in the afpo_jax '
            "folder"
        ) from error
    folder = resources.files("afpo_jax.report")
    environment = jinja2.Environment(
        loader=jinja2.FunctionLoader(lambda name: (folder / name).read_text(encoding="utf-8")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"count": "{:,}".format}
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":")}
    return environment.get_template("page.html")
