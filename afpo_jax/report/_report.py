"""`Report` and `html_report`."""

import datetime
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import TypeVar

from afpo_jax._core import Numbers, own_settings
from afpo_jax._extras import extra
from afpo_jax._solver import Rule
from afpo_jax.comparison import Progress
from afpo_jax.files import Agreement
from afpo_jax.pool import StopLoss
from afpo_jax.renewal import Renewal
from afpo_jax.report import _page, _statements, _workbook
from afpo_jax.report._findings import Findings
from afpo_jax.report._record import record
from afpo_jax.report._statements import Paper, document, files
from afpo_jax.report._subject import Losses, Subject
from afpo_jax.reserve import ReserveRule
from afpo_jax.settlement import Invoice, Settlement

_TITLE = "Risk-sharing rule"
_Who = Iterable[str] | str | None
_Text = TypeVar("_Text")
_Files = Iterator[tuple[str, str]]


class Report:
    """The papers for one rule, which share their work. They need the `report` extra.

    Args:
        rule: an agreement, or a solved rule: fair, priced or with a reserve. The next four
            arguments go only with a rule.
        losses, weights: as for `compare`. Without them the comparison is left out.
        names: one for each member. The default counts from 1.
        cover: the stop-loss cover whose retained pool the rule shares.
        currency: the unit of every amount, such as "EUR".
        date: the date that the papers bear. The default is today.
        progress: called with (stage, done, total) as the work goes on.
    """

    @own_settings()
    def __init__(
        self,
        rule: Agreement | Rule | ReserveRule,
        losses: Losses | None = None,
        *,
        names: Sequence[str] | None = None,
        weights: Numbers | None = None,
        cover: StopLoss | None = None,
        title: str = _TITLE,
        currency: str | None = None,
        date: datetime.date | None = None,
        progress: Progress | None = None,
    ) -> None:
        if date is not None and not isinstance(date, datetime.date):
            raise TypeError(f"date must be a datetime.date, not {type(date).__name__}")
        subject = Subject.of(rule, losses, names, weights, cover)
        made = record(subject, title, currency, date or datetime.date.today())
        self._findings = Findings(subject, made, progress or (lambda *_: None))

    @own_settings()
    def start_page(self) -> None:
        """Begin the slow part of `page` on another thread, while you write the other papers."""
        extra("jinja2", "the report")  # Before the work.
        extra("matplotlib", "the report")
        _ = self._findings.counterpart

    @own_settings()
    def page(self) -> str:
        """The page for the board, as HTML to be saved in UTF-8."""
        self.start_page()
        return _page.page(self._findings)

    def statements(self, members: _Who = None, *, bills: Settlement | None = None) -> str:
        """One HTML document that prints a page for each member.

        Args:
            members: one name or several. The default is everyone.
            bills: from `settle` for the same agreement, to explain the year's actual bill too.
        """
        return self._write(document, members, _statements.statements, bills)

    def statement_files(self, members: _Who = None, *, bills: Settlement | None = None) -> _Files:
        """As `statements`, but a safe file name and a document for each member."""
        return self._write(files, members, _statements.statements, bills)

    def invoices(self, members: _Who = None, *, invoice: Invoice | None = None) -> str:
        """One HTML document that prints an invoice for each member.

        Args:
            members: one name or several. The default is everyone.
            invoice: from `afpo.invoice` for the same agreement. The default is the expected bills.
        """
        return self._write(document, members, _statements.invoices, invoice)

    def invoice_files(self, members: _Who = None, *, invoice: Invoice | None = None) -> _Files:
        """As `invoices`, but a safe file name and a document for each member."""
        return self._write(files, members, _statements.invoices, invoice)

    def renewals(self, members: _Who = None, *, renewal: Renewal | None = None) -> str:
        """One HTML document that prints a renewal statement for each member.

        Args:
            members: one name or several. The default is everyone.
            renewal: from `afpo.compare_years` for the same agreement. The default compares it with
                the last year that it holds.
        """
        return self._write(document, members, _statements.renewals, renewal)

    def renewal_files(self, members: _Who = None, *, renewal: Renewal | None = None) -> _Files:
        """As `renewals`, but a safe file name and a document for each member."""
        return self._write(files, members, _statements.renewals, renewal)

    @own_settings()
    def renewal_page(self, *, renewal: Renewal | None = None) -> str:
        """The renewal for the board: who joins and leaves, and every member's change by cause."""
        extra("jinja2", "the report")
        return _page.renewal_page(self._findings, _statements.own_renewal(self._findings, renewal))

    @own_settings()
    def schedule(self) -> bytes:
        """The shares by total as an xlsx workbook, with formulas that check them and give bills."""
        extra("xlsxwriter", "the report")
        return _workbook.workbook(self._findings)

    @own_settings()
    def _write(
        self, form: Callable[..., _Text], members: _Who, paper: Callable[..., Paper], about: object
    ) -> _Text:
        extra("jinja2", "the report")
        chosen = _statements.positions(self._findings.subject.names, members)
        return form(self._findings, paper(self._findings, about), chosen)


def html_report(
    rule: Agreement | Rule | ReserveRule,
    losses: Losses | None = None,
    *,
    names: Sequence[str] | None = None,
    weights: Numbers | None = None,
    cover: StopLoss | None = None,
    title: str = _TITLE,
    currency: str | None = None,
    date: datetime.date | None = None,
    progress: Progress | None = None,
) -> str:
    """Return the page of a `Report` with these arguments, to be saved as UTF-8."""
    return Report(**locals()).page()
