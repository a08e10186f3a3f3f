"""The cells under named columns of a CSV file or workbook, as people really save them."""

import codecs
import csv
import io
import re
import unicodedata
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from operator import itemgetter
from pathlib import Path
from typing import Any, NamedTuple

import python_calamine

from cbmp_gym import InputError
from cbmp_gym._utils import decode_unicode, unknown_name

MAX_BYTES = 100_000_000
MAX_UNPACKED_BYTES = 500_000_000
_MAX_SHEET_CELLS = 50_000_000
_HEADER_ROWS = 100
_HEAD_BYTES = 1 << 16
_DELIMITERS = ",;\t| "
_ZIP, _OLD_EXCEL = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Numbers read the same in all of these, so the right one is whichever spells the column names.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp850", "cp866", "mac_roman", "cp932", "gb18030", "cp949", "cp950"),
)
_SPLIT = "Split the log, or delete the columns that the fit does not use."


class Column(NamedTuple):
    name: str
    cells: Sequence[Any]
    rows: Sequence[int]

    def fault(self, index: int, complaint: str) -> InputError:
        cell = str(self.cells[index])
        return InputError(f"Row {self.rows[index]}, column {self.name!r}: {cell!r:.60} {complaint}")


class Table(NamedTuple):
    columns: list[Column]
    delimiter: str | None


def read_table(path: Path, names: Sequence[str], sheet: str | None) -> Table:
    """Every row below the header. Rows are numbered as an editor or a spreadsheet shows them."""
    if len(set(map(_key, names))) < len(names):
        raise InputError("One column is named twice. Give each option a column of its own.")
    try:
        with path.open("rb") as stream:
            data = b"" if path.stat().st_size > MAX_BYTES else stream.read(MAX_BYTES + 1)
        if max(len(data), path.stat().st_size) > MAX_BYTES:
            raise InputError(f"{path} exceeds the limit of {MAX_BYTES // 10**6} MB. {_SPLIT}")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Give the path of a CSV or Excel file."
        ) from error
    if data.startswith((_ZIP, _OLD_EXCEL)):
        return _read_workbook(path, data, names, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    return _read_text(path, data, names)


def _read_text(path: Path, data: bytes, names: Sequence[str]) -> Table:
    text = decode_unicode(data)
    if "\0" in (data[:_HEAD_BYTES].decode("latin-1") if text is None else text[:_HEAD_BYTES]):
        raise InputError(
            f"{path} has NUL characters, so it is not text. Save it again as CSV or .xlsx."
        )
    seen = []
    for encoding in _CODE_PAGES if text is None else ("utf-8",):
        head = _decode_legacy(data[:_HEAD_BYTES], encoding) if text is None else text
        lines = list(islice(io.StringIO(head[:_HEAD_BYTES], newline=None), _HEADER_ROWS))
        for delimiter in _DELIMITERS:
            # Line by line, so that a stray quote in a title cannot swallow the header.
            top = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in lines]
            if (header := _find_header(top, names)) is not None:
                body = _decode_legacy(data, encoding) if text is None else text
                records = _records(body, delimiter, header + 1, top[header])
                return Table(_select(records, top[header], names), delimiter)
            seen += top if delimiter != " " else []
    raise _no_header(path, seen, names)


def _decode_legacy(data: bytes, code_page: str) -> str:
    """Lines that are valid UTF-8 stay so: joined exports may mix it with a code page."""
    lines = []
    for line in data.removeprefix(codecs.BOM_UTF8).splitlines():
        try:
            lines.append(line.decode())
        except UnicodeDecodeError:
            # Escapes keep apart the names that one replacement character would merge.
            lines.append(line.decode(code_page, "backslashreplace"))
    return "\n".join(lines)


def _records(
    text: str, delimiter: str, skipped: int, header: list[str]
) -> Iterator[tuple[int, list[str]]]:
    width = max(index for index, title in enumerate(header, 1) if title.strip())
    lines: Iterable[str] = islice(io.StringIO(text.rstrip("\x1a"), newline=None), skipped, None)
    # Blanks after a closing quote are harmless, but the strict reader would refuse them.
    if '" ' in text and delimiter != " ":
        padding = re.compile(f'" +(?=[{delimiter}]|$)')
        lines = (padding.sub('"', line) for line in lines)
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    row = skipped + 1
    try:
        for cells in reader:
            if len(cells) > width and "".join(cells[width:]).strip():
                raise InputError(
                    f"Row {row} has more cells than the header's {width}. Name every column, and "
                    f"put quotes around any value that holds {delimiter!r}."
                )
            yield row, cells
            row = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(f"Row {row} is not valid CSV: {error}. Check its quotes.") from None


def _read_workbook(path: Path, data: bytes, names: Sequence[str], sheet: str | None) -> Table:
    try:
        if data.startswith(_ZIP):
            _require_modest_archive(path, data)
        book = python_calamine.CalamineWorkbook.from_filelike(io.BytesIO(data))
        titles = [t for t in book.sheet_names if sheet is None or _key(t) == _key(sheet)]
        if not titles:
            raise unknown_name("sheet", sheet, book.sheet_names)
        sheets = {title: _filled_rows(path, book.get_sheet_by_name(title)) for title in titles}
    except (python_calamine.CalamineError, zipfile.BadZipFile, zlib.error, RuntimeError) as error:
        raise InputError(
            f"Cannot read the workbook {path}: {error}. Copy the log alone to a new workbook, and "
            "save it as .xlsx or CSV, without a password."
        ) from error
    found = {
        title: header
        for title, (_, rows) in sheets.items()
        if (header := _find_header(rows[:_HEADER_ROWS], names)) is not None
    }
    if not found:
        tops = [row for _, rows in sheets.values() for row in rows[:_HEADER_ROWS]]
        raise _no_header(path, tops, names)
    if len(found) > 1:
        raise InputError(
            f"The sheets {', '.join(map(repr, found))} all have these columns. "
            "Choose one with --sheet."
        )
    ((title, header),) = found.items()
    first, rows = sheets[title]
    records = enumerate(rows[header + 1 :], first + header + 1)
    return Table(_select(records, rows[header], names), None)


def _filled_rows(path: Path, sheet: python_calamine.CalamineSheet) -> tuple[int, list[list[Any]]]:
    """The number of the first row with a cell, and the rows from there on."""
    _require_modest_sheet(path, sheet.height * sheet.width)
    # Padding a far cell back to A1 would take so much memory that the reader aborts the process.
    return (sheet.start or (0, 0))[0] + 1, sheet.to_python(skip_empty_area=True)


def _require_modest_archive(path: Path, data: bytes) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
            raise InputError(f"{path} unpacks to over {MAX_UNPACKED_BYTES // 10**6} MB. {_SPLIT}")
        # The reader allocates a sheet's whole rectangle, however empty it is.
        for name in archive.namelist():
            with archive.open(name) as member:
                corner = re.search(rb'<dimension ref="\w+:([A-Z]+)(\d+)"', member.read(4096))
            if corner:
                width = sum((x - 64) * 26**place for place, x in enumerate(corner[1][::-1]))
                _require_modest_sheet(path, width * int(corner[2]))


def _require_modest_sheet(path: Path, cells: int) -> None:
    if cells > _MAX_SHEET_CELLS:
        raise InputError(
            f"A sheet of {path} spans more than {_MAX_SHEET_CELLS:,} cells. "
            "Copy the log alone to a new workbook."
        )


def _key(title: object) -> str:
    """A title without its letter case and spacing."""
    text = unicodedata.normalize("NFKC", str(title)).casefold()
    return re.sub(r"[\s_\ufeff\u200b-]+", " ", text).strip()


def _find_header(rows: Sequence[Sequence[Any]], names: Sequence[str]) -> int | None:
    wanted = set(map(_key, names))
    return next((i for i, row in enumerate(rows) if wanted <= set(map(_key, row))), None)


def _no_header(path: Path, rows: Sequence[Sequence[Any]], names: Sequence[str]) -> InputError:
    wanted = set(map(_key, names))
    filled = [[str(cell).strip() for cell in row if str(cell).strip()] for row in rows]
    nearest = max(filled, key=lambda r: (len(wanted & set(map(_key, r))), len(r)), default=[])
    if not nearest:
        return InputError(f"{path} is empty. Give a log with a header and one row a reading.")
    absent = next(name for name in names if _key(name) not in map(_key, nearest))
    titles = ["".join(filter(str.isprintable, title[:40])) for title in nearest[:50]]
    return unknown_name("column", absent, titles)


def _select(
    records: Iterable[tuple[int, Sequence[Any]]], header: Sequence[Any], names: Sequence[str]
) -> list[Column]:
    keys = list(map(_key, header))
    for name in names:
        if keys.count(_key(name)) > 1:
            raise InputError(f"The header has two columns called {name!r}. Rename one of them.")
    places = [keys.index(_key(name)) for name in names]
    pick, width = itemgetter(*places), max(places) + 1
    titles = pick(header)
    rows: list[int] = []
    picked: list[Any] = []
    for row, cells in records:
        values = pick(cells if len(cells) >= width else [*cells, *[""] * width])
        rows.append(row)
        # Joined exports repeat their header, which holds no more of a reading than a blank row.
        picked.extend(values if values != titles else [""] * len(names))
    return [Column(name, picked[i :: len(names)], rows) for i, name in enumerate(names)]
