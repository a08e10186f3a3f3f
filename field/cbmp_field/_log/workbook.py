"""The table in a workbook. Other sheets may be of any size."""

import io
import zipfile
import zlib
from pathlib import Path
from typing import Any

import python_calamine

from cbmp_gym import InputError
from cbmp_gym._utils import unknown_name
from .cells import title_key
from .header import HEADER_ROWS, Extract, Row, Wanted, find_header, no_header, select
from .limits import SPLIT, require_room

ZIP, OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
_MAX_UNPACKED_BYTES = 2_000_000_000
_MAX_SHEET_CELLS = 50_000_000
# So many bytes of XML take as much memory as one cell that is used, and other cells this share.
_XML_A_CELL, _EMPTY_SHARE = 100, 0.05
_COPY = "Copy the log alone to a new workbook"


def read_workbook(path: Path, data: bytes, wanted: Wanted, sheet: str | None) -> Extract:
    try:
        if data.startswith(ZIP):
            _require_modest_archive(path, data)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [t for t in book.sheet_names if sheet is None or title_key(t) == title_key(sheet)]
        if not titles:
            raise unknown_name("sheet", sheet, book.sheet_names)
        found, header = _find_sheet(path, book, titles, wanted)
        rows = _filled_rows(path, found, wanted)
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(
            f"Cannot read the workbook {path}: {error}. {_COPY}, and save it as .xlsx or CSV, "
            "without a password."
        ) from error
    records = enumerate(rows[header + 1 :], (found.start or (0, 0))[0] + header + 2)
    return select(records, rows[header], wanted)


def _find_sheet(
    path: Path, book: python_calamine.CalamineWorkbook, titles: list[str], wanted: Wanted
) -> tuple[python_calamine.CalamineSheet, int]:
    """The one sheet with the columns, and its header among its filled rows."""
    found, tops, unread = {}, list[Row](), None
    for title in titles:
        try:
            sheet = book.get_sheet_by_name(title)
        except python_calamine.CalamineError as error:
            unread = error
            continue
        # Padding a far cell back to A1 would take so much memory that the reader aborts.
        top = sheet.to_python(skip_empty_area=True, nrows=HEADER_ROWS)
        if (header := find_header(top, wanted)) is not None:
            found[title] = sheet, header
        tops += top
    if not found:
        raise unread or no_header(path, tops, wanted)
    if len(found) > 1:
        raise InputError(
            f"The sheets {', '.join(map(repr, found))} could all be the log. "
            "Choose one with --sheet."
        )
    return next(iter(found.values()))


def _filled_rows(path: Path, sheet: python_calamine.CalamineSheet, wanted: Wanted) -> list[Row]:
    """The rows from the first with a cell. Merged cells fill down."""
    cells = sheet.height * sheet.width
    if cells > _MAX_SHEET_CELLS:
        raise InputError(f"The log in {path} spans over {_MAX_SHEET_CELLS:,} cells. {_COPY}.")
    used = sheet.height * (sheet.width if wanted.others else len(wanted.names))
    require_room(path, used + _EMPTY_SHARE * cells)
    rows: list[Any] = sheet.to_python(skip_empty_area=True)
    top, left = sheet.start or (0, 0)
    for (first, column), (last, _) in sheet.merged_cell_ranges or ():
        if 0 <= first - top < len(rows) and 0 <= column - left < sheet.width:
            for row in rows[first - top + 1 : last - top + 1]:
                row[column - left] = rows[first - top][column - left]
    return rows


def _require_modest_archive(path: Path, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        sizes = [member.file_size for member in archive.infolist()]
    if sum(sizes) > _MAX_UNPACKED_BYTES:
        raise InputError(f"{path} unpacks to over {_MAX_UNPACKED_BYTES // 10**9} GB. {SPLIT}")
    require_room(path, max(sizes, default=0) / _XML_A_CELL)
