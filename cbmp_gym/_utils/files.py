"""Atomic writes, array archives that load without running code, and decoding text."""

import codecs
import io
import math
import os
import secrets
import time
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any

import numpy as np

from .arrays import Array
from .errors import InputError

PathLike = str | os.PathLike[str]
_HEADER_BYTES = 4096
_PAUSES = (0.01, 0.03, 0.1, 0.3, 0.6)
# A deflate stream cannot expand further than this, so a larger claim is damage.
_MAX_EXPANSION = 1032
# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


class FileInUseError(InputError):
    """The new contents were written, but could not take the old file's place."""


@contextmanager
def atomic_write(path: PathLike) -> Iterator[IO[bytes]]:
    """Open a binary file that replaces `path` only once it is complete."""
    target = Path(path)
    partial = target.parent / f".{secrets.token_hex(8)}.partial"
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with partial.open("xb") as stream:
                yield stream
                stream.flush()
                os.fsync(stream.fileno())
            _replace(partial, target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a writable path with enough free space."
        ) from error


def _replace(partial: Path, target: Path) -> None:
    # Windows refuses while any program has either file open, as a virus scanner briefly does.
    for pause in _PAUSES:
        with suppress(PermissionError):
            partial.replace(target)
            return
        time.sleep(pause)
    try:
        partial.replace(target)
    except PermissionError as error:
        raise FileInUseError(
            f"Cannot replace {target}: {error.strerror or error}. "
            "Close any program that has it open, or choose another path."
        ) from error


def write_arrays(path: PathLike, arrays: dict[str, Array]) -> None:
    """Write named arrays as an uncompressed .npz archive."""
    contents: dict[str, Any] = dict(arrays)
    with atomic_write(path) as stream:
        np.savez(stream, **contents)


def read_arrays(path: PathLike, *, max_bytes: int, remedy: str) -> dict[str, Array]:
    """Read a .npz archive of plain arrays, checking its sizes first and its checksums after."""
    try:
        with zipfile.ZipFile(path) as archive:
            claimed = sum(member.file_size for member in archive.infolist())
            if claimed > min(max_bytes, _MAX_EXPANSION * Path(path).stat().st_size):
                raise ValueError(f"it claims {claimed:,} bytes, and the limit is {max_bytes:,}")
            return {
                member.filename.removesuffix(".npy"): _read_member(archive, member)
                for member in archive.infolist()
            }
    except (OSError, ValueError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. {remedy}") from error


def _read_member(archive: zipfile.ZipFile, member: zipfile.ZipInfo) -> Array:
    with archive.open(member) as stream:
        header = io.BytesIO(stream.read(_HEADER_BYTES))
        if np.lib.format.read_magic(header) != (1, 0):
            raise ValueError(f"{member.filename} is not a plain array")
        try:
            shape, _, dtype = np.lib.format.read_array_header_1_0(header)
        except Exception as error:  # NumPy's header parser lets tokenizer errors through.
            raise ValueError(f"{member.filename} has a damaged header") from error
        # An exact fit means that the read below ends the member, which verifies its checksum.
        if dtype.hasobject or header.tell() + math.prod(shape) * dtype.itemsize != member.file_size:
            raise ValueError(f"{member.filename} is not a whole, plain array")
        stream.seek(0)
        return np.lib.format.read_array(stream, allow_pickle=False)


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
