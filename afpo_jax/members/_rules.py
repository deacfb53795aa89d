"""Which solver a members table needs: fair, priced, from budgets, or with a reserve."""

import itertools
import logging
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from afpo_jax import priced, reserve
from afpo_jax._money import money
from afpo_jax._solver import Rule, solve
from afpo_jax.budgets import checked_budgets, reserve_within_budgets, solve_budgets
from afpo_jax.columns import listed
from afpo_jax.disutility import Disutility
from afpo_jax.losses import LossModel
from afpo_jax.members._limit import percent
from afpo_jax.pool import Pool, StopLoss
from afpo_jax.tables import MemberTable

_log = logging.getLogger(__name__)

# With a reserve, the one-year rule only gives a start, and at this tolerance needs no compiling.
_ROUGH = 1e-6


def attitudes(
    members: MemberTable, on: Pool | StopLoss, loading: float, tol: float | None
) -> Disutility:
    if members.disutility is None:
        return _from_budgets(members, on, loading=loading, tol=tol).disutility
    if members.budgets is not None:
        checked_budgets(on, members.budgets)
    return members.disutility


def fair_rule(
    members: MemberTable,
    on: Pool | StopLoss,
    reserve_limit: float,
    loading: float,
    say: Callable[[str], None],
    options: dict[str, Any],
) -> Rule | reserve.ReserveRule:
    pool = on.pool if isinstance(on, StopLoss) else on
    if members.disutility is None:
        say("Finding the attitudes that the budgets imply")
    has_reserve, tol = not np.array_equal(reserve_limit, 0), options.get("tol")
    preferences = attitudes(members, on, loading, max(tol or 0, _ROUGH) if has_reserve else tol)
    solving = f"Solving for {len(members.names):,} members"
    if not has_reserve:
        say(solving)
        return solve(pool, preferences, **options)
    if (model := _with_open_tail(members, on)) is not None:
        reserve.check_tail(model, preferences)
    rounds = itertools.count(1)

    def solver(disutility: Disutility) -> reserve.ReserveRule:
        count = next(rounds)
        say(f"{solving} and a reserve" + f", round {count} for the budgets" * (count > 1))
        return reserve.solve(pool, disutility, limit=reserve_limit, **options)

    if members.disutility is None and members.budgets is not None:
        return reserve_within_budgets(
            solver, preferences, on, members.budgets, members.budget_period
        )
    return solver(preferences)


def require_priceable(
    members: MemberTable,
    from_alone: bool,
    flat_bill_loading: float | None,
    reserve_limit: float,
    max_change: float | None,
) -> None:
    if not np.array_equal(reserve_limit, 0):
        raise ValueError(
            "a priced rule is for one year at a time, and cannot have a reserve: leave out "
            "--reserve-limit (in Python, reserve_limit=), or use the fair rule"
        )
    if max_change is not None:
        raise ValueError(
            "a priced rule sets the expected bills itself, and a limit on them would break its "
            "promise that nobody is worse off: leave out --max-change (in Python, max_change=)"
        )
    if from_alone and (members.disutility is None or members.is_assumed):
        raise ValueError(
            "what staying alone costs a member depends on how much they mind risk, which only a "
            "disutility says: give each member one, or leave out --from-alone (in Python, "
            "from_alone=) to start from proportional sharing"
        )
    if flat_bill_loading is not None and members.disutility is not None:
        raise ValueError(
            "--flat-bill-loading (in Python, flat_bill_loading=) is for a table with budgets and "
            "no disutilities. Here the disutilities set the price: leave it out"
        )


def priced_rule(
    members: MemberTable,
    on: Pool | StopLoss,
    from_alone: bool,
    flat_bill_loading: float | None,
    loading: float,
    options: dict[str, Any],
) -> Rule:
    model = _with_open_tail(members, on)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", priced.StartBreaksCap)  # `mention_price` names them.
        if members.disutility is None:
            price = {"priced": True, "flat_bill_loading": flat_bill_loading}
            rule = _from_budgets(members, on, loading=loading, **price, **options)
            if model is not None:
                priced.check_tail(model, rule.disutility)
            return rule
        preferences = attitudes(members, on, loading, None)
        if from_alone:
            losses = members.scenarios if members.model is None else members.model
            options = {"losses": losses, "weights": members.weights, **options}
        elif model is not None:
            priced.check_tail(model, preferences)
        return priced.solve_priced(on, preferences, **options)


def mention_price(rule: priced.PricedRule, names: Sequence[str], from_budgets: bool) -> None:
    start = "staying alone" if rule.start == "alone" else "proportional sharing"
    means = np.asarray(rule.pool.means, float)
    surcharges = np.asarray(rule.expected_shares, float) - means
    loading = percent(float(rule.flat_bill_loading))
    _log.warning(
        f"this is the priced rule, starting from {start}, and it is not actuarially fair: "
        f"{money(round(surcharges[surcharges > 0].sum(), 9))} a year passes to those who carry the "
        f"bad years. A bill that never varies costs {loading} above the expected loss"
        + ", which --flat-bill-loading sets"
        * from_budgets
    )
    if capped := np.flatnonzero(np.asarray(rule.start_breaks_cap)).tolist():
        _log.warning(
            f"{start} can cost more than the cap of member {listed([names[k] for k in capped])}. "
            "It is not a start that they could keep, and they may be worse off than with it"
        )


def _from_budgets(members: MemberTable, on: Pool | StopLoss, **options: Any) -> Rule:
    if members.budgets is None:
        raise ValueError("these members need a disutility or budgets")
    period, caps = members.budget_period, members.caps
    return solve_budgets(on, members.budgets, period=period, caps=caps, **options).rule


def _with_open_tail(members: MemberTable, on: Pool | StopLoss) -> LossModel | None:
    """The loss model, unless a cover with no limit bounds what the pool pays."""
    return None if isinstance(on, StopLoss) and float(on.limit) == np.inf else members.model
