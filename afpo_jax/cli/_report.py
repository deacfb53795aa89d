"""`afpo report`: its arguments and its action."""

import argparse
import logging

from afpo_jax.cli._options import check_output, given
from afpo_jax.cli._pool import about_rule
from afpo_jax.cli._progress import Progress
from afpo_jax.files import load, naming, replacing

_log = logging.getLogger(__name__)

SUMMARY = "write one HTML page that explains the rule"
EPILOG = None


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("rule", metavar="RULE.npz", help="from afpo solve --out")
    command.add_argument("--out", metavar="REPORT.html", required=True, help="the page to write")
    command.add_argument("--title", help="the page's heading")


def run(options: argparse.Namespace, progress: Progress) -> None:
    from afpo_jax.report import html_report

    check_output(options.out, [options.rule])
    progress("Reading the rule")
    agreement = load(options.rule)
    _log.warning(about_rule(agreement))
    with naming(agreement.names):
        page = html_report(
            agreement.rule,
            agreement.scenarios if agreement.model is None else agreement.model,
            names=agreement.names,
            progress=progress,
            **given(weights=agreement.weights, cover=agreement.cover, title=options.title),
        )
    with replacing(options.out) as file:
        file.write(page.encode())
