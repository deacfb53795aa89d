"""How large a table may be. Each limit is checked before the work that it guards."""

MAX_BYTES = 512 * 2**20
MAX_CELLS = 50_000_000
MAX_ROWS = 5_000_000

_INSTEAD = "check that this is the right table, or pass arrays to the library, which has no limit"


class TooLarge(ValueError):
    """A table past a limit, which is not to be reported as a damaged one."""


def check_bytes(size: int, origin: str) -> None:
    if size > MAX_BYTES:
        raise TooLarge(f"{origin} holds more than {MAX_BYTES // 2**20} MiB: {_INSTEAD}")


def check_cells(count: int, origin: str) -> None:
    if count > MAX_CELLS:
        raise TooLarge(f"{origin} has more than {MAX_CELLS:,} cells: {_INSTEAD}")


def check_rows(count: int, origin: str) -> None:
    if count > MAX_ROWS:
        raise TooLarge(f"{origin} has more than {MAX_ROWS:,} rows: {_INSTEAD}")
