"""Atomic writes, and array archives that load without running code."""

import io
import math
import os
import secrets
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from cbmp_gym._utils.arrays import Array
from cbmp_gym._utils.errors import InputError

PathLike = str | os.PathLike[str]
_HEADER_BYTES = 4096
# A deflate stream cannot expand further than this, so a larger claim is damage.
_MAX_EXPANSION = 1032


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
            partial.replace(target)
        finally:
            partial.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot write {target}: {error.strerror or error}. "
            "Choose a writable path with enough free space."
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
