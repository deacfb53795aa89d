"""The command's arguments and help."""

import argparse
from typing import NoReturn

from afpo_jax._version import __version__
from afpo_jax.cli import _fit, _outlook, _report, _sensitivity, _settle, _solve

# Each has SUMMARY, EPILOG, `add_arguments`, and `run`, which returns the table to print, if any.
COMMANDS = {
    "fit": _fit,
    "solve": _solve,
    "settle": _settle,
    "outlook": _outlook,
    "report": _report,
    "sensitivity": _sensitivity,
}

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
    def __init__(self, prog: str, description: str, epilog: str | None, **_: object) -> None:
        super().__init__(
            prog,
            description=description,
            epilog=epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter,
            # An abbreviation that works today would break when a flag is added.
            allow_abbrev=False,
        )

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"afpo: error: {message} (see {self.prog} --help)\n")


def parser() -> argparse.ArgumentParser:
    top = _Parser(prog="afpo", description=_ABOUT, epilog=_EXAMPLE)
    top.add_argument("--version", action="version", version=f"afpo {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    for name, module in COMMANDS.items():
        command = commands.add_parser(
            name,
            help=module.SUMMARY,
            description=f"{module.SUMMARY[0].upper()}{module.SUMMARY[1:]}.",
            epilog=module.EPILOG,
        )
        module.add_arguments(command)
        if module is not _report:
            command.add_argument(
                "--excel", action="store_true", help="print CSV that Excel opens with its accents"
            )
        command.add_argument(
            "--cache-dir",
            metavar="FOLDER",
            help="where to keep compiled code, or off ($AFPO_CACHE_DIR, or your cache folder)",
        )
    return top
