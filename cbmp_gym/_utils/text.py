"""Text as editors and spreadsheets save it."""

import codecs

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def decode_unicode(data: bytes) -> str | None:
    """UTF-8, UTF-16 or marked UTF-32 as text, without the mark; None for anything else."""
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None:
        # In UTF-16, every ASCII character has a zero byte, whose side gives the byte order.
        even, odd = data[0:4096:2].count(0), data[1:4096:2].count(0)
        if 8 * (even + odd) > len(data[:4096]):
            encoding = "utf-16-le" if odd > even else "utf-16-be"
    try:
        return data.decode(encoding or "utf-8").lstrip("\ufeff")
    except UnicodeDecodeError:
        return None
