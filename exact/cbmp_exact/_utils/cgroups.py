"""The limits that Linux's control groups set, as Docker, Kubernetes, Slurm and systemd use them.

A limit may lie on the process's own group or on any ancestor, in either version of the interface.
joblib's `cpu_count` reads only the topmost group.
"""

import math
import os
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")
# For versions 2 and 1: the limit, the usage, and the prefix of the statistics that count subgroups.
_MEMORY_FILES = (
    ("memory.max", "memory.current", ""),
    ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_"),
)


def memory_left() -> float:
    """Bytes until the nearest limit, given what all processes under it use."""
    left = math.inf
    for group in _groups("memory"):
        for limit, usage, prefix in _MEMORY_FILES:
            with suppress(OSError, ValueError):  # No such version, or the limit is "max".
                most = int(_text(group / limit))
                left = min(left, most)
                left = min(left, most - int(_text(group / usage)) + _file_cache(group, prefix))
    return left


def processor_quota() -> float:
    """How many processors' worth of time is allowed."""
    quota = math.inf
    for group in _groups("cpu"):
        for names in (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us")):
            with suppress(OSError, ValueError):
                time, period = (int(word) for name in names for word in _text(group / name).split())
                if time > 0:
                    quota = min(quota, time / period)
    return quota


def _file_cache(group: Path, prefix: str) -> int:
    """The part of the usage that the kernel takes back before it kills anything."""
    with suppress(OSError):
        sizes = dict(line.split() for line in _text(group / "memory.stat").splitlines())
        return sum(int(sizes.get(f"{prefix}{age}_file", 0)) for age in ("active", "inactive"))
    return 0


def _groups(controller: str) -> Iterator[Path]:
    """The folders of the process's group and of its ancestors, as far as they are mounted."""
    with suppress(OSError, ValueError):
        own = {}
        for line in _text(_PROCESS / "cgroup").splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(",") or not controllers:
                own["cgroup" if controllers else "cgroup2"] = PurePosixPath(path)
        for line in _text(_PROCESS / "mountinfo").splitlines():
            _, _, _, root, mount, *_, kind, _, options = line.split(" ")
            if kind in own and (kind == "cgroup2" or controller in options.split(",")):
                # A container mounts only its own part of the tree.
                inside = own[kind].is_relative_to(root)
                below = own[kind].relative_to(root) if inside else PurePosixPath()
                yield from (Path(mount, part) for part in (below, *below.parents))


def _text(path: Path) -> str:
    return os.fsdecode(path.read_bytes())
