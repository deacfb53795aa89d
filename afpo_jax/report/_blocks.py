"""Large blocks of numbers in a workbook, written a row at a time.

XlsxWriter takes four times as long, cell by cell. So it is given only the last column of a block,
and the other cells are put before those in the sheet's XML, as it would have written them.
"""

import io
import re
import zipfile
from typing import NamedTuple

import numpy as np

from afpo_jax.comparison import Progress

_COMPRESSION = 1  # Digits hardly compress, so the usual level takes twice as long for little.


class Block(NamedTuple):
    """Numbers, and the row and column of the first, counting from 0."""

    row: int
    column: int
    values: np.ndarray


def letters(column: int) -> str:
    from xlsxwriter.utility import xl_col_to_name

    return xl_col_to_name(column)


def filled_in(book: bytes, blocks: dict[int, Block], progress: Progress) -> bytes:
    """The workbook with these blocks made whole. Their sheets are counted from 1."""
    by_part = {f"xl/worksheets/sheet{number}.xml": block for number, block in blocks.items()}
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(book)) as old, zipfile.ZipFile(buffer, "w") as new:
        parts = {name: old.read(name) for name in old.namelist()}
        parts |= {name: _whole(parts[name], block, progress) for name, block in by_part.items()}
        for name, content in parts.items():
            new.writestr(old.getinfo(name), content, zipfile.ZIP_DEFLATED, _COMPRESSION)
    return buffer.getvalue()


def _whole(sheet: bytes, block: Block, progress: Progress) -> bytes:
    rows, width = block.values.shape
    if not np.isfinite(block.values).all():
        raise ValueError("a share in the schedule is not a finite number")
    *others, last = (letters(block.column + k).encode() for k in range(width))
    cells = b"".join(b'<c r="%s#><v>%%.16G</v></c>' % column for column in others)
    pieces = re.split(rb'(?=<c r="%s\d+" )' % last, sheet)
    head, tails = pieces[:-rows], pieces[-rows:]
    for k, (tail, values) in enumerate(zip(tails, block.values, strict=True)):
        progress("Writing the schedule", k, rows)
        found = re.match(rb'<c r="[A-Z]+(%d" s="\d+")>' % (block.row + k + 1), tail)
        if found is None:
            raise ImportError("this version of XlsxWriter lays out a sheet in an unknown way")
        head += cells.replace(b"#", found[1]) % tuple(values[:-1].tolist()), tail
    return b"".join(head)
