"""The cells under named columns of a CSV file or workbook, as people really save them."""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

from cbmp_gym import InputError
from cbmp_gym._utils import decode_unicode
from .cells import title_key
from .header import HEADER_ROWS, Extract, Row, Wanted, find_header, no_header, select, width_of
from .limits import MAX_BYTES, SPLIT, require_room
from .workbook import OLD_EXCEL, ZIP, read_workbook

_HEAD_BYTES = 1 << 16
_DELIMITERS = ",;\t| "
# With no name to look for, the one in most lines counts. A comma loses ties: it may be a decimal.
_DELIMITERS_UNAIDED = "\t;|,"
_MOST_STRAY_NULS = 8
# Numbers read the same in all of these, so the right one is whichever spells the column names.
_CODE_PAGES = (
    *("cp1252", "cp1250", "cp1251", "cp1253", "cp1254", "cp1255", "cp1256", "cp1257", "cp874"),
    *("cp850", "cp866", "mac_roman", "cp932", "gb18030", "cp949", "cp950"),
)


def read_table(path: Path, wanted: Wanted, sheet: str | None) -> Extract:
    """Every row below the header. Rows are numbered as an editor or a spreadsheet shows them."""
    if len(set(map(title_key, wanted.names))) < len(wanted.names):
        raise InputError("One column is named twice. Give each option a column of its own.")
    try:
        with path.open("rb") as stream:
            data = b"" if path.stat().st_size > MAX_BYTES else stream.read(MAX_BYTES + 1)
        if max(len(data), path.stat().st_size) > MAX_BYTES:
            raise InputError(f"{path} exceeds the limit of {MAX_BYTES // 10**6} MB. {SPLIT}")
    except OSError as error:
        raise InputError(
            f"Cannot read {path}: {error.strerror or error}. Give the path of a CSV or Excel file."
        ) from error
    if data.startswith((ZIP, OLD_EXCEL)):
        return read_workbook(path, data, wanted, sheet)
    if sheet is not None:
        raise InputError(f"{path} is not a workbook, so it has no sheets. Leave out --sheet.")
    return _read_text(path, data, wanted)


def _read_text(path: Path, data: bytes, wanted: Wanted) -> Extract:
    line_count = max(data.count(b"\n"), data.count(b"\r"))
    # The text is held several times over, at up to four bytes a character.
    text_cells = len(data) / 25
    require_room(path, text_cells + line_count * max(len(wanted.names), 3))
    text = decode_unicode(data)
    head = data[:_HEAD_BYTES].decode("latin-1") if text is None else text[:_HEAD_BYTES]
    if head.count("\0") > _MOST_STRAY_NULS:
        raise InputError(
            f"{path} has NUL characters, so it is not text. Save it again as CSV or .xlsx."
        )
    seen = list[Row]()
    for encoding in _CODE_PAGES if text is None else ("utf-8",):
        head = _decode_legacy(data[:_HEAD_BYTES], encoding) if text is None else text
        lines = list(islice(io.StringIO(head[:_HEAD_BYTES], newline=None), HEADER_ROWS))
        unaided = max(
            _DELIMITERS_UNAIDED, key=Counter(m for x in lines for m in set(x)).__getitem__
        )
        for delimiter in _DELIMITERS if wanted.names else unaided:
            # Line by line, so that a stray quote in a title cannot swallow the header.
            top = [next(csv.reader([x], delimiter=delimiter, skipinitialspace=True)) for x in lines]
            if (header := find_header(top, wanted)) is not None:
                if wanted.others:
                    require_room(path, text_cells + 3 * line_count * len(top[header]))
                body = _decode_legacy(data, encoding) if text is None else text
                records = _records(body, delimiter, header + 1, width_of(top[header]))
                return select(records, top[header], wanted)._replace(delimiter=delimiter)
            seen += top if delimiter != " " else []
    raise no_header(path, seen, wanted)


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


def _records(text: str, delimiter: str, skipped: int, width: int) -> Iterator[tuple[int, Row]]:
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
