"""What tells this code's results from those of any other, with no number to raise by hand."""

import hashlib
from collections.abc import Iterable
from functools import cache
from importlib.util import find_spec
from pathlib import Path

_PACKAGES = ("cbmp_gym", "cbmp_exact", "cbmp_agents", "cbmp_field", "cbmp_experiments")


@cache
def source_fingerprint() -> str:
    """Of all our packages, as they were at the first call."""
    specs = filter(None, map(find_spec, _PACKAGES))
    return fingerprint_of(Path(spec.origin).parent for spec in specs if spec.origin)


def fingerprint_of(packages: Iterable[Path]) -> str:
    """A digest of the modules' names and text, whatever their place and their line ends."""
    digest = hashlib.sha256()
    for package in packages:
        paths = package.rglob("*.py")
        modules = {path.relative_to(package.parent).with_suffix("").parts: path for path in paths}
        for name, path in sorted(modules.items()):
            if all(part.isidentifier() for part in name):  # Editors leave files of other names.
                text = path.read_bytes().replace(b"\r\n", b"\n")
                digest.update(b"\0".join([".".join(name).encode(), text, b""]))
    return digest.hexdigest()[:16]
