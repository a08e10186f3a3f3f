"""Where the cache is, and how it keeps to its size limit.

The folder may be the user's own, and other processes may use it at any moment. So a file counts
only if its contents show that the cache wrote it, and any file may vanish at any step.
"""

import math
import os
import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import platformdirs

from cbmp_gym import InputError

LIMIT_VARIABLE = "CBMP_CACHE_GB"
DEFAULT_LIMIT_GB = 5.0
_ENTRY_NAME = re.compile(r"([0-9a-f]{64})\.npz")
_HEADER_BYTES = 4096
# Listing the folder after each of a sweep's small solves would take longer than the solves.
_SHARE_BETWEEN_PRUNINGS = 0.01
_bytes_until_pruning: dict[tuple[Path, float], float] = {}


class Entry(NamedTuple):
    last_used: int
    size: int
    path: Path


def cache_folder() -> Path:
    return Path(os.environ.get("CBMP_CACHE_DIR") or platformdirs.user_cache_dir("cbmp-gym"))


def limit_bytes() -> float:
    text = os.environ.get(LIMIT_VARIABLE) or DEFAULT_LIMIT_GB
    try:
        gigabytes = float(text)
    except ValueError:
        gigabytes = math.nan
    if not gigabytes >= 0:
        raise InputError(
            f"The environment variable {LIMIT_VARIABLE} cannot be {text!r:.60}. Set it to the "
            "cache's limit in gigabytes, such as 0.5 or 20, or to inf for no limit."
        )
    return gigabytes * 1e9


def entries(folder: Path) -> list[Entry]:
    """The solutions that the cache wrote, the least recently used first."""
    found = []
    with suppress(OSError), os.scandir(folder) as files:
        for file in files:
            with suppress(OSError):
                if _written_by_cache(file):
                    status = file.stat()
                    found.append(Entry(status.st_mtime_ns, status.st_size, Path(file)))
    return sorted(found)


def _written_by_cache(file: os.DirEntry[str]) -> bool:
    name = _ENTRY_NAME.fullmatch(file.name)
    if name is None or not file.is_file(follow_symlinks=False):
        return False
    # The header comes first, uncompressed. A solution that a user saves has no key in it.
    with open(file, "rb") as stream:
        head = stream.read(_HEADER_BYTES)
    return b'"format": "cbmp-' in head and f'"key": "{name[1]}"'.encode() in head


def mark_used(path: Path) -> None:
    # Many file systems do not record when a file was last read.
    with suppress(OSError):
        os.utime(path)


def make_room_for(written: Path) -> None:
    """Prune at this process's first write, and then whenever it has added a share of the limit."""
    limit = limit_bytes()
    cache = written.parent, limit
    allowance = _bytes_until_pruning.get(cache, 0) - written.stat().st_size
    if allowance < 0:
        _prune(written, limit)
        allowance = _SHARE_BETWEEN_PRUNINGS * limit
    _bytes_until_pruning[cache] = allowance


def _prune(written: Path, limit: float) -> None:
    held = entries(written.parent)
    excess = sum(entry.size for entry in held) - limit
    # The newest entry may have taken hours. Another process may have written it after ours.
    for entry in held[:-1]:
        if excess > 0 and entry.path != written:
            with suppress(OSError):  # Windows cannot remove a file that is being read.
                entry.path.unlink(missing_ok=True)
                excess -= entry.size
