"""`afpo report`: its arguments and its action."""

import argparse
import datetime
import logging
import os
import zipfile
from collections.abc import Iterable
from typing import Any, BinaryIO

from afpo_jax.cli._invoice import add_level, invoiced
from afpo_jax.cli._options import check_output, given
from afpo_jax.cli._pool import about_rule, read_rule
from afpo_jax.cli._progress import Progress
from afpo_jax.cli._renewal import add_last_rule, renewed
from afpo_jax.cli._settle import add_year, settled
from afpo_jax.files import naming, replacing

_log = logging.getLogger(__name__)

EPILOG = """\
Ask for any of the papers at once:
  afpo report rule.npz --out report.html --statements members.zip --schedule schedule.xlsx

With --total or --losses, as for afpo settle, each statement also explains that year's bill.
The papers for the start of a year are those of afpo invoice and afpo renewal:
  afpo report rule.npz --invoices invoices.html --renewals renewals.zip"""
_PAGES = (".html", ".htm")
_ENDINGS = {
    **dict.fromkeys(("statements", "invoices", "renewals"), (*_PAGES, ".zip")),
    "renewal_page": _PAGES,
    "schedule": (".xlsx",),
    "out": (),  # Written last, since its rival rule is solved while the others are.
}
_OF_RENEWAL = ("renewals", "renewal_page")
# The papers that each flag has a say in.
_FOR_PAPERS = {
    "member": ("statements", "invoices", "renewals"),
    **dict.fromkeys(("total", "losses", "paid"), ("statements",)),
    "reserve": ("statements", "invoices"),
    "level": ("invoices",),
    "last_rule": _OF_RENEWAL,
}


def add_arguments(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add("rule", metavar="RULE.npz", help="from afpo solve --out")
    add("--out", metavar="REPORT.html", help="write the page for the board")
    add(
        "--statements",
        metavar="FILE",
        help="write a page for each member: in one .html to print, or a file each in a .zip",
    )
    add("--schedule", metavar="SCHEDULE.xlsx", help="write the shares by total as a workbook")
    add("--invoices", metavar="FILE", help="write each member's invoice, as for --statements")
    add("--renewals", metavar="FILE", help="write why each member's bill has changed, likewise")
    add("--renewal-page", metavar="PAGE.html", help="write all the changes, for the board")
    add("--title", help="the papers' heading")
    add("--currency", metavar="NAME", help="the unit of every amount, such as EUR")
    add("--date", type=_date, metavar="YYYY-MM-DD", help="the date that the papers bear (today)")
    add("--member", action="append", metavar="NAME", help="only this member's. It can be repeated")
    add_level(command)
    add_last_rule(command)
    add_year(command, required=False)


def run(options: argparse.Namespace, progress: Progress) -> None:
    from afpo_jax.report import Report

    outputs = _checked_outputs(options)
    has_year = options.total is not None or options.losses is not None
    has_renewal = not outputs.keys().isdisjoint(_OF_RENEWAL)
    progress.plan(1 + has_year + ("invoices" in outputs) + has_renewal + len(outputs))
    agreement = read_rule(options.rule, progress)
    _log.warning(about_rule(agreement))
    bills = settled(agreement, options, progress) if has_year else None
    invoice = invoiced(agreement, options, progress) if "invoices" in outputs else None
    renewal = renewed(agreement, options, progress) if has_renewal else None
    with naming(agreement.names):
        details = given(title=options.title, currency=options.currency, date=options.date)
        report = Report(agreement, progress=progress, **details)
        # For members' papers: one document, a file each, and what they are about.
        for_members: dict[str, tuple[Any, Any, dict[str, Any]]] = {
            "statements": (report.statements, report.statement_files, {"bills": bills}),
            "invoices": (report.invoices, report.invoice_files, {"invoice": invoice}),
            "renewals": (report.renewals, report.renewal_files, {"renewal": renewal}),
        }
        if "out" in outputs:
            report.start_page()
        for name, path in outputs.items():
            progress.step(f"Writing {os.path.basename(path)}")
            with replacing(path) as file:
                if name in for_members:
                    document, files, about = for_members[name]
                    if path.lower().endswith(".zip"):
                        _zip(file, files(options.member, **about))
                    else:
                        file.write(document(options.member, **about).encode())
                elif name == "renewal_page" and renewal is not None:
                    file.write(report.renewal_page(renewal=renewal).encode())
                else:
                    file.write(report.page().encode() if name == "out" else report.schedule())


def _checked_outputs(options: argparse.Namespace) -> dict[str, str]:
    outputs = given(**{name: getattr(options, name) for name in _ENDINGS})
    if not outputs:
        raise ValueError(
            "say what to write: give --out REPORT.html, --statements or --schedule, or for the "
            "year's papers --invoices, --renewals or --renewal-page"
        )
    inputs = [options.rule, options.losses, options.last_rule, *(options.paid or ())]
    for name, path in outputs.items():
        check_output(path, inputs, _flag(name), _ENDINGS[name])
    if len({os.path.realpath(path) for path in outputs.values()}) < len(outputs):
        raise ValueError("two papers would go to one file: give each a name of its own")
    for name, papers in _FOR_PAPERS.items():
        if getattr(options, name) is not None and outputs.keys().isdisjoint(papers):
            raise ValueError(
                f"{_flag(name)} is for members' {papers[0]}: give {_flag(papers[0])} too"
            )
    for name in ("paid",) if "invoices" in outputs else ("paid", "reserve"):
        if getattr(options, name) is not None and options.total is None and options.losses is None:
            raise ValueError(f"--{name} is for a year's bills: give --total or --losses too")
    return outputs


def _flag(name: str) -> str:
    return f"--{name.replace('_', '-')}"


def _zip(file: BinaryIO, documents: Iterable[tuple[str, str]]) -> None:
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in documents:
            archive.writestr(name, text)


def _date(text: str) -> datetime.date:
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"{text!r} is not a date such as 2027-03-31") from None
