"""Finished cells on disk, one JSON file each. Reading one never runs code."""

import json
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from cbmp_gym import InputError
from cbmp_gym._utils import atomic_write, source_fingerprint
from .identity import digest, plain

FORMAT, VERSION = "cbmp-cell", 1
CELLS_FOLDER = "cells"
# The format and the software come first in a file, and an agent of megabytes may follow.
_HEAD_BYTES = 512


class DamagedCellError(Exception):
    """The file is not what was written."""


def require_writable_folder(folder: Path) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror or error}. Choose a writable folder."
        ) from error


def write_cell(path: Path, inputs: Mapping[str, Any], outcome: Mapping[str, Any]) -> None:
    content = {"inputs": inputs, **outcome}
    saved = {"format": FORMAT, "version": VERSION, "checksum": digest(content), **content}
    with atomic_write(path) as stream:
        stream.write(json.dumps(saved, default=plain).encode())


def read_cell(path: Path, key: str) -> dict[str, Any] | None:
    """The `values` and `training` saved for the inputs with this digest; None if there are none."""
    try:
        saved = json.loads(path.read_bytes())
        newer = saved["format"] == FORMAT and saved["version"] > VERSION
        if not newer:
            outcome = {"values": saved["values"], "training": saved["training"]}
            content = {"inputs": saved["inputs"], **outcome}
            if digest(content) != saved["checksum"] or digest(saved["inputs"]) != key:
                raise DamagedCellError(path)
            return outcome
    except FileNotFoundError:
        return None
    except (OSError, ValueError, KeyError, TypeError, RecursionError) as error:
        raise DamagedCellError(path) from error
    raise InputError(f"{path} was written by a newer cbmp-gym. Upgrade, or choose another folder.")


def count_by_other_code(folder: Path) -> int:
    """How many of the folder's cells another release or an edited source made."""
    count = 0
    for path in folder.glob("*.json"):
        with suppress(OSError), path.open("rb") as stream:
            head = stream.read(_HEAD_BYTES)
            count += FORMAT.encode() in head and source_fingerprint().encode() not in head
    return count
