"""One page for each member, which explains their own bill and names nobody else."""

import re
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from afpo_jax.report._findings import Findings
from afpo_jax.report._templates import template
from afpo_jax.settlement import Settlement

_OPENINGS = {"Reserve opens empty": 0, "Half full": 0.5, "Full": 1}
_LONGEST_FILE_NAME = 48  # Characters. At four bytes each, they fit every file system's 255.


def positions(names: Sequence[str], members: Iterable[str] | str | None) -> Sequence[int]:
    if members is None:
        return range(len(names))
    wanted = dict.fromkeys(map(str, [members] if isinstance(members, str) else members))
    known = set(names)
    for name in wanted:
        if name not in known:
            raise ValueError(f"no member is named {name!r}: names are like {names[0]!r}")
    return [k for k, name in enumerate(names) if name in wanted]


def file_name(names: Sequence[str], member: int) -> str:
    """The member's number keeps apart names that differ only in case or punctuation."""
    words = "-".join(re.findall(r"\w+", names[member]))[:_LONGEST_FILE_NAME]
    return f"{member + 1:0{len(str(len(names)))}}-{words or 'member'}.html"


def statements(
    findings: Findings, groups: Iterable[Sequence[int]], bills: Settlement | None
) -> Iterator[str]:
    """A document for each group of members, with a page for each member."""
    subject, payments = findings.subject, findings.payments
    if bills is not None and list(bills.names) != subject.names:
        raise ValueError("these bills are for other members: settle the same agreement")
    by_opening = {}
    if (reserve := subject.reserve) is not None:
        totals = np.array([year.total for year in payments.years])
        for heading, fill in _OPENINGS.items():
            shares = reserve.shares(totals, fill * float(reserve.limit))
            by_opening[heading] = np.asarray(shares, float) + subject.premiums
    facts = {
        "findings": findings,
        "subject": subject,
        "payments": payments,
        "verdicts": findings.verdicts,
        "record": findings.record,
        "money": findings.money,
        "means": subject.means,
        "expected": subject.means.sum(),
        "premiums": subject.premiums,
        "by_opening": by_opening,
        "over_budget": payments.over_budget(payments.bills[payments.budget_year]),
        "bills": bills,
        "shared": None if bills is None else sum(bills.shares),
        "inf": np.inf,
    }
    return (template("statement.html").render(facts, group=group) for group in groups)
