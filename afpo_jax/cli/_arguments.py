"""The command's arguments and help."""

import argparse
from importlib import metadata
from typing import Any, NoReturn

from afpo_jax.cli import _fit
from afpo_jax.severity._grid import METHODS
from afpo_jax.tables._families import DISUTILITY, FREQUENCY, SEVERITY, parameters
from afpo_jax.tables._numbers import is_percentage, read_number

_ABOUT = "Find the actuarially fair, Pareto optimal way to split a pool's losses, and apply it."
_EXAMPLE = """\
a year in a pool's life:
  afpo fit claims.csv --exposure exposure.csv --out members.csv
  afpo solve members.csv --out rule.npz
  afpo report rule.npz --out report.html
  afpo settle rule.npz --total 1234567.89

Tables go to standard output as CSV, or in columns on a terminal. See afpo solve --help for
the members table."""


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(
            allow_abbrev=False, formatter_class=argparse.RawDescriptionHelpFormatter, **options
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"afpo: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="afpo", description=_ABOUT, epilog=_EXAMPLE)
    top.add_argument("--version", action="version", version=f"afpo {_version()}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, epilog: str | None = None) -> argparse.ArgumentParser:
        about = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=about, epilog=epilog)

    fit = command("fit", _fit.SUMMARY, _fit.EPILOG)
    _fit.add_arguments(fit, _amount)
    _add_reading(fit)

    solve = command("solve", "find the rule, and print each member's weight", _columns())
    _add_pool(solve)
    solve.add_argument("--out", metavar="RULE.npz", help="save the rule, to settle and report")
    solver = solve.add_argument_group("the solver")
    solver.add_argument("--tol", type=float, help="the relative fairness error to accept (1e-10)")
    solver.add_argument("--max-steps", type=int, metavar="N", help="give up after N steps")

    settle = command("settle", "split a year's loss into each member's bill")
    settle.add_argument("rule", metavar="RULE.npz", help="from afpo solve --out")
    given = settle.add_mutually_exclusive_group(required=True)
    given.add_argument("--total", type=_amount, metavar="AMOUNT", help="the pool's loss")
    given.add_argument(
        "--losses",
        metavar="TABLE",
        help="actual losses, in columns member and loss: adds what each pays in or receives",
    )
    settle.add_argument(
        "--missing-as-zero", action="store_true", help="members not in --losses had no loss"
    )
    settle.add_argument(
        "--decimals", type=int, default=2, metavar="N", help="places to keep (2; -3 is thousands)"
    )
    _add_reading(settle)

    report = command("report", "write one HTML page that explains the rule")
    report.add_argument("rule", metavar="RULE.npz", help="from afpo solve --out")
    report.add_argument("--out", metavar="REPORT.html", required=True, help="the page to write")
    report.add_argument("--title", help="the page's heading")

    summary = "print how each member's weight moves with their own parameters"
    _add_pool(command("sensitivity", summary, _columns()))

    for each in commands.choices.values():
        if each is not report:
            each.add_argument(
                "--excel", action="store_true", help="print CSV that Excel opens with its accents"
            )
        each.add_argument(
            "--cache-dir",
            metavar="FOLDER",
            help="where to keep compiled code, or off ($AFPO_CACHE_DIR, or your cache folder)",
        )
    return top


def _add_pool(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "members",
        metavar="MEMBERS",
        help="a CSV, TSV, workbook or Parquet table, or - for standard input",
    )
    command.add_argument(
        "--scenarios", metavar="TABLE", help="joint losses: one row a scenario, one column a member"
    )
    command.add_argument(
        "--weights", metavar="COLUMN", help="the scenarios' weights (weight or probability)"
    )
    pool = command.add_argument_group("the whole pool")
    pool.add_argument(
        "--mixing-cv",
        type=_number,
        metavar="CV",
        help="multiply all claim rates by one gamma factor with mean 1 and this cv",
    )
    pool.add_argument(
        "--retention", type=_amount, metavar="AMOUNT", help="buy stop-loss cover above this total"
    )
    pool.add_argument(
        "--cover-limit", type=_amount, metavar="AMOUNT", help="the most the cover pays (no limit)"
    )
    pool.add_argument(
        "--loading", type=_number, metavar="RATE", help="its cost over its mean, such as 0.3 (0)"
    )
    grid = command.add_argument_group("the grid for the total, which is otherwise chosen for you")
    grid.add_argument("--step", type=_amount, metavar="AMOUNT", help="its spacing")
    grid.add_argument("--size", type=int, metavar="N", help="its number of points")
    grid.add_argument("--discretisation", choices=METHODS, help="how claims are moved onto it")
    _add_reading(command).add_argument(
        "--scenarios-sheet", metavar="NAME", help="the sheet of scenarios"
    )


def _add_reading(command: argparse.ArgumentParser) -> Any:
    group = command.add_argument_group("for a table that can be read in more than one way")
    group.add_argument("--encoding", metavar="NAME", help="its code page, such as cp1251")
    group.add_argument("--decimal-mark", choices=("point", "comma"), help="how to read 1,234")
    group.add_argument("--sheet", metavar="NAME", help="its sheet in a workbook")
    return group


def _amount(text: str) -> float:
    if is_percentage(text):
        raise argparse.ArgumentTypeError(f"{text!r} is a percentage, not money: give the amount")
    return _number(text)


def _number(text: str) -> float:
    """A number as in a table, where 1.234 has a decimal point and 1,234 could be either."""
    point, comma, _ = read_number(text)
    value = comma if point is None else point
    if value is None or not value >= 0:
        raise argparse.ArgumentTypeError(f"{text!r} is not a number from 0 up, such as 1234.56")
    if "," in text and comma not in (None, value):
        raise argparse.ArgumentTypeError(f"{text!r} is ambiguous: write {point:g} or {comma:g}")
    return value


def _columns() -> str:
    lines = ["The members table has one row a member, a column `member`, and these:"]
    for kind in (DISUTILITY, SEVERITY, FREQUENCY):
        lines += ["", f"  {kind.column}" + (f" (default {kind.default})" if kind.default else "")]
        for name, family in sorted(kind.families().items()):
            keys = ", ".join(parameter.key for parameter in parameters(family, kind.prefix))
            lines.append(f"    {name:20}{keys}".rstrip())
    optional = "  optional: cap; deductible, limit and coinsurance for each claim; annual_limit"
    tail = "  for a separate tail: tail_threshold, tail_chance, tail_shape, tail_scale"
    lines += ["", optional, tail, "", "With --scenarios it needs only the disutility."]
    return "\n".join(lines)


def _version() -> str:
    try:
        return metadata.version("afpo_jax")
    except metadata.PackageNotFoundError:
        return "(not installed)"
