"""A saved agent as JSON data, so that it can travel to a worker and back."""

import base64
import tempfile
from collections.abc import Mapping
from pathlib import Path

from cbmp_agents import Agent
from cbmp_agents._trained import RECORD_FILE, WEIGHTS_FILE
from cbmp_gym._utils import atomic_write

_NAMES = (WEIGHTS_FILE, RECORD_FILE)

# File contents in base64, by name.
Files = Mapping[str, str]


def pack(agent: Agent) -> Files:
    with tempfile.TemporaryDirectory() as folder:
        agent.save(folder)
        return {name: base64.b64encode(Path(folder, name).read_bytes()).decode() for name in _NAMES}


def unpack(files: Files) -> Agent:
    with tempfile.TemporaryDirectory() as folder:
        export(files, Path(folder))
        return Agent.load(folder)


def export(files: Files, folder: Path) -> None:
    """Write the folder that `Agent.load` reads."""
    for name in _NAMES:
        with atomic_write(folder / name) as stream:
            stream.write(base64.b64decode(files[name]))
