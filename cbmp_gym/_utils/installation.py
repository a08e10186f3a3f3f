"""What is installed: the version, and how to add an extra that is missing."""

import re
import sys
from importlib import metadata
from importlib.util import find_spec

from .errors import InputError

try:
    _distribution = metadata.distribution("cbmp-gym")
    PACKAGE_VERSION, _REQUIREMENTS = _distribution.version, _distribution.requires or []
except metadata.PackageNotFoundError:  # The source is on the path, but was never installed.
    PACKAGE_VERSION, _REQUIREMENTS = "0+unknown", []


def require_extra(extra: str, purpose: str, *modules: str) -> None:
    """Refuse `purpose` unless these modules of an extra can be imported."""
    for module in modules:
        if find_spec(module) is None:
            raise InputError(f"{purpose} needs {module}. {_how_to_install(extra)}")


def _how_to_install(extra: str) -> str:
    # The command names the extra's packages and never cbmp-gym, which on an index may be a
    # stranger's. It names this Python, since the pip on the path may be another environment's.
    of_extra = re.compile(rf"(.*?) *; *extra == ['\"]{extra}['\"]")
    packages = [f'"{found[1]}"' for line in _REQUIREMENTS if (found := of_extra.fullmatch(line))]
    in_clone = f'In a clone, run pip install ".[{extra}]"'
    if not packages:
        return in_clone
    python = f'"{sys.executable}"' if " " in sys.executable else sys.executable
    return f"{in_clone}; or anywhere: {python} -m pip install {' '.join(packages)}"
