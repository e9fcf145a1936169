"""A quick look through a workbook's archive, to refuse what openpyxl would misread or choke on."""

import re
import zipfile
from collections.abc import Iterator
from pathlib import Path

from ipbounds.errors import InputError

MOST_ROWS = 1_048_576
MOST_SHEETS = 1_000
MOST_UNPACKED_BYTES = 4_000_000_000
MOST_HELD_BYTES = 300_000_000
"""Of the parts that must be held in memory: all but the sheets."""
MOST_COMPRESSION = 300
MOST_HELD_TAGS = 1_200_000
"""In one row, or in what a part has besides rows."""
_BLOCK = 1 << 20
_NOT_HELD = re.compile("worksheets/|media/|pivotCache/|calcChain")
_PARSED = re.compile(r"worksheets/[^/]*$|(styles|workbook|Content_Types\])\.xml")
_ROW = re.compile(rb'<(?:\w{1,20}:)?row\b(?: r="(\d{1,20})")?')
_SAVE_AS_CSV = "save the table as CSV"


def check_archive(path: Path) -> bool:
    """Refuse what is no workbook, or would unpack to too much. True if its formulas await their first calculation."""
    with zipfile.ZipFile(path) as archive:
        parts = archive.infolist()
        names = set(archive.namelist())
        if "[Content_Types].xml" not in names or "xl/workbook.bin" in names or "word/document.xml" in names:
            raise InputError("this is not an xlsx workbook; save it as xlsx or CSV")
        held = sum(part.file_size for part in parts if not _NOT_HELD.search(part.filename))
        total = sum(part.file_size for part in parts)
        plausible = max(20_000_000, MOST_COMPRESSION * path.stat().st_size)
        if held > MOST_HELD_BYTES or total > min(MOST_UNPACKED_BYTES, plausible):
            raise InputError(f"the workbook unpacks to {total / 1e6:,.0f} MB, which is too much; {_SAVE_AS_CSV}")
        for name in filter(_PARSED.search, sorted(names)):
            _check_rows(name, _blocks(archive, name))
        book = archive.read("xl/workbook.xml") if "xl/workbook.xml" in names else b""
    if book.count(b"sheetId=") > MOST_SHEETS:
        raise InputError(f"the workbook has more than {MOST_SHEETS:,} sheets; {_SAVE_AS_CSV}")
    return b'fullCalcOnLoad="1"' in book


def _blocks(archive: zipfile.ZipFile, name: str) -> Iterator[bytes]:
    """A part in blocks that do not end in the first letters of a tag."""
    with archive.open(name) as stream:
        rest = b""
        while block := stream.read(_BLOCK):
            block = rest + block
            cut = block.rfind(b"<", -60)
            block, rest = (block, b"") if cut < 0 else (block[:cut], block[cut:])
            yield block
        yield rest


def _check_rows(name: str, blocks: Iterator[bytes]) -> None:
    """openpyxl drops a row that is out of order without a word, and holds all the tags between two rows in memory."""
    row = tags = 0
    for block in blocks:
        numbers = _ROW.findall(block)
        for number in numbers:
            if number and int(number) <= row:
                raise InputError(f"the workbook is damaged: in {name}, row {int(number)} comes after row {row}")
            row = int(number or row + 1)
        if row > MOST_ROWS:
            raise InputError(f"{name} has more than {MOST_ROWS:,} rows")
        tags = block.count(b"<") + (0 if numbers else tags)
        if tags > MOST_HELD_TAGS:
            raise InputError(f"{name} holds too many cells in a row, styles or links; {_SAVE_AS_CSV}")
