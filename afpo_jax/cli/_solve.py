"""`afpo solve`: its arguments and its action."""

import argparse
import sys

import numpy as np

from afpo_jax.cli import _terminal
from afpo_jax.cli._options import Columns, check_output
from afpo_jax.cli._pool import add_pool, members_help, read_pool
from afpo_jax.cli._progress import Progress
from afpo_jax.files import save

SUMMARY = "find the rule, and print what each member pays"
EPILOG = members_help()


def add_arguments(command: argparse.ArgumentParser) -> None:
    add_pool(command)
    command.add_argument("--out", metavar="RULE.npz", help="save the rule, to settle and report")
    shown = command.add_mutually_exclusive_group()
    shown.add_argument(
        "--amounts",
        action="store_true",
        help="print every row, and add what is paid in a good, a usual and a rare year",
    )
    shown.add_argument(
        "--summary", action="store_true", help="print what a terminal gets, even to a pipe"
    )
    solver = command.add_argument_group("the solver")
    solver.add_argument("--tol", type=float, help="the relative fairness error to accept (1e-10)")
    solver.add_argument("--max-steps", type=int, metavar="N", help="give up after N steps")


def run(options: argparse.Namespace, progress: Progress) -> Columns | str:
    if options.out is not None:
        check_output(options.out, [options.members, options.scenarios, options.events])
    members, on = read_pool(options, progress)
    progress(f"Solving for {len(members.names):,} members")
    agreement = members.solve(
        on, loading=options.loading or 0, tol=options.tol, max_steps=options.max_steps
    )
    if options.out is not None:
        progress("Saving the rule")
        save(options.out, agreement)
    sigma = {} if members.disutility is not None else _terminal.implied_sigma(agreement)
    if options.summary or (sys.stdout.isatty() and not (options.amounts or options.excel)):
        return _terminal.summary(agreement, sigma, options.out)
    log_alpha = np.asarray(agreement.rule.log_alpha)
    columns = {
        "member": members.names,
        "expected_loss": np.asarray(agreement.rule.pool.means).tolist(),
        "alpha": np.exp(log_alpha).tolist(),
        "log_alpha": log_alpha.tolist(),
    }
    if agreement.cover is not None:
        columns["premium"] = np.asarray(agreement.cover.premiums).tolist()
    return columns | sigma | (_terminal.amounts(agreement) if options.amounts else {})
