"""One function for each subcommand. Each returns the table to print, if it has one."""

import dataclasses
import logging
import os
from argparse import Namespace
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from afpo_jax import rule_file, settlement
from afpo_jax.analysis import own
from afpo_jax.cli._fit import fit as fit
from afpo_jax.cli._progress import Progress
from afpo_jax.files import Agreement, naming, replacing
from afpo_jax.losses import CommonMixing
from afpo_jax.pool import Pool, StopLoss, stop_loss
from afpo_jax.severity import Gamma
from afpo_jax.tables import Members, read_losses, read_members

Columns: TypeAlias = Mapping[str, Sequence[Any]]

_log = logging.getLogger(__name__)


def solve(options: Namespace, progress: Progress) -> Columns:
    if options.out is not None:
        _check_output(options.out, [options.members, options.scenarios])
    members, on = _pool(options, progress)
    progress(f"Solving for {len(members.names):,} members")
    agreement = members.solve(on, tol=options.tol, max_steps=options.max_steps)
    if options.out is not None:
        progress("Saving the rule")
        rule_file.save(options.out, agreement)
    log_alpha = np.asarray(agreement.rule.log_alpha)
    columns = {
        "member": members.names,
        "expected_loss": np.asarray(agreement.rule.pool.means).tolist(),
        "alpha": np.exp(log_alpha).tolist(),
        "log_alpha": log_alpha.tolist(),
    }
    if agreement.cover is not None:
        columns["premium"] = np.asarray(agreement.cover.premiums).tolist()
    return columns


def sensitivity(options: Namespace, progress: Progress) -> Columns:
    members, on = _pool(options, progress)
    progress(f"Solving and differentiating for {len(members.names):,} members")
    with naming(members.names):
        found = own(on.pool if isinstance(on, StopLoss) else on, members.disutility)
    names = list(found)
    rows, which = np.nonzero(np.stack([found[name].applies for name in names], axis=1))
    columns = {
        "member": [members.names[row] for row in rows],
        "parameter": [names[k] for k in which],
    }
    for field in ("value", "derivative", "elasticity"):
        values = np.stack([getattr(found[name], field) for name in names], axis=1)
        columns[field] = values[rows, which].tolist()
    return columns


def settle(options: Namespace, progress: Progress) -> Columns:
    if options.missing_as_zero and options.losses is None:
        raise ValueError("--missing-as-zero is for a table of actual losses: give --losses too")
    progress("Reading the rule")
    agreement, losses = rule_file.load(options.rule), None
    if options.losses is not None:
        progress("Reading the losses")
        losses = read_losses(
            options.losses,
            agreement.names,
            missing_as_zero=options.missing_as_zero,
            **_reading(options),
        )
    progress("Settling")
    bills = settlement.settle(agreement, options.total, losses=losses, decimals=options.decimals)
    actual = "" if losses is None else f", and the actual losses sum to {bills.total:,f}"
    _log.warning(_about_rule(agreement) + actual)
    if bills.recovery:
        _log.warning(
            f"the cover pays {bills.recovery:,f} of the total, and the shares are the rest"
        )
    if min(bills.shares) < 0:
        _log.warning("some shares are negative, as the rule allows for members with no floor")
    return bills.columns()


def report(options: Namespace, progress: Progress) -> None:
    from afpo_jax.report import html_report

    _check_output(options.out, [options.rule])
    progress("Reading the rule")
    agreement = rule_file.load(options.rule)
    _log.warning(_about_rule(agreement))
    with naming(agreement.names):
        page = html_report(
            agreement.rule,
            agreement.scenarios if agreement.model is None else agreement.model,
            names=agreement.names,
            progress=progress,
            **_given(weights=agreement.weights, cover=agreement.cover, title=options.title),
        )
    with replacing(options.out) as file:
        file.write(page.encode())


def _pool(options: Namespace, progress: Progress) -> tuple[Members, Pool | StopLoss]:
    grid = _given(step=options.step, size=options.size, method=options.discretisation)
    terms = _given(limit=options.cover_limit, loading=options.loading)
    if terms and options.retention is None:
        raise ValueError("--cover-limit and --loading describe a cover: give its --retention too")
    if options.scenarios is not None and (grid or options.mixing_cv is not None):
        raise ValueError(
            "scenarios are used as they stand: leave out --step, --size, --discretisation and "
            "--mixing-cv"
        )
    if options.mixing_cv == np.inf:
        raise ValueError("--mixing-cv must be finite")
    progress("Reading the members")
    members = read_members(
        options.members,
        options.scenarios,
        weights=options.weights,
        scenarios_sheet=options.scenarios_sheet,
        **_reading(options),
    )
    if options.mixing_cv and members.model is not None:
        try:
            mixed = CommonMixing(members.model, Gamma(1, options.mixing_cv))
        except ValueError:
            raise ValueError(
                "--mixing-cv needs a poisson frequency and no annual_limit in every row: for other "
                "dependent losses, give --scenarios"
            ) from None
        members = dataclasses.replace(members, model=mixed)
    progress("Computing the law of the total")
    pool = members.pool(**grid)
    _log.warning(f"read {_about(members, pool)}")
    if options.cover_limit == 0:
        _log.warning("--cover-limit is 0, so the cover pays nothing. For no limit, leave it out")
    if options.retention is None:
        return members, pool
    with naming(members.names):
        return members, stop_loss(pool, options.retention, **terms)


def _about(subject: Members | Agreement, pool: Pool) -> str:
    """What was read, in figures that show at a glance if a table was misread."""
    members, total = len(subject.names), float(np.asarray(pool.means).sum())
    text = f"{members:,} member{'s' * (members != 1)}"
    if subject.scenarios is not None:
        text += f" and {len(subject.scenarios):,} scenario{'s' * (len(subject.scenarios) != 1)}"
    return f"{text}; the expected total is {total:{',.2f' if 1 <= total < 1e15 else '.6g'}}"


def _about_rule(agreement: Agreement) -> str:
    net = " after the cover" * (agreement.cover is not None)
    return f"read a rule for {_about(agreement, agreement.rule.pool)}{net}"


def _reading(options: Namespace) -> dict[str, Any]:
    return {name: getattr(options, name) for name in ("encoding", "decimal_mark", "sheet")}


def _given(**options: Any) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def _check_output(out: str, inputs: Sequence[str | None]) -> None:
    """Refuse a bad --out before the work, and one that would destroy an input or a table."""
    path, files = Path(out), [given for given in inputs if given and given != "-"]
    if path.is_dir():
        raise ValueError(f"--out {out} is a folder: give a file name")
    if not path.parent.is_dir():
        raise ValueError(f"--out {out}: there is no folder {path.parent}")
    if path.exists() and any(os.path.samefile(given, path) for given in files):
        raise ValueError(f"--out {out} is also an input, and would be overwritten: name a new file")
    if path.suffix.lower() in (".csv", ".tsv", ".xlsx", ".parquet"):
        raise ValueError(
            f"--out {out} is named like a table, but will not hold one: end it in .npz for a rule "
            "or .html for a report. To keep a printed table, redirect it with >"
        )
