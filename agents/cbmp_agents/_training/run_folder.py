"""The folder of a training run: its checkpoint, its learning curve and, at last, its agent."""

from pathlib import Path
from typing import Any

import numpy as np

from cbmp_agents._trained import (
    RECORD_FILE,
    WEIGHTS_FILE,
    Agent,
    Record,
    as_folder,
    from_json,
    to_json,
    write_history,
)
from cbmp_gym import InputError
from cbmp_gym._utils import NOTICES, Array, PathLike, read_arrays, source_fingerprint, write_arrays

CHECKPOINT_FILE, HISTORY_FILE, TENSORBOARD_FOLDER = "checkpoint.npz", "history.csv", "tensorboard"
START_AFRESH = "Choose another folder, or ask to overwrite, which starts afresh."


class RunFolder:
    """A run writes only the names above, and leaves any other file alone."""

    def __init__(self, path: PathLike) -> None:
        self.path = as_folder(path)
        self.checkpoint = self.path / CHECKPOINT_FILE

    def find_unfinished(self, run: Record) -> tuple[Record, dict[str, Array]] | None:
        """This run's checkpoint, or None if the folder is free. Anything else is refused."""
        if (self.path / RECORD_FILE).exists():
            raise InputError(f"{self.path} already holds a finished run. {START_AFRESH}")
        if not self.checkpoint.exists():
            for name in (WEIGHTS_FILE, HISTORY_FILE, TENSORBOARD_FOLDER):
                if (self.path / name).exists():
                    raise InputError(f"{self.path} already holds {name}. {START_AFRESH}")
            return None
        arrays = read_arrays(self.checkpoint, max_bytes=2**36, remedy=START_AFRESH)
        saved = from_json(
            arrays.pop("record", np.zeros(0)).tobytes(), self.checkpoint, START_AFRESH
        )
        asked, found = _identity(run), _identity(saved)
        for name in asked | found:
            if found.get(name) != (value := asked.get(name)):
                raise InputError(
                    f"{self.path} holds an unfinished run with {name}={found.get(name)!s:.80}, "
                    f"not {value!s:.80}. Repeat its arguments to resume it. Otherwise: "
                    + START_AFRESH
                )
        if arrays.pop("source", np.zeros(0)).tobytes() != source_fingerprint().encode():
            NOTICES.warning(
                "Resuming %s, which other cbmp-gym code began, so the agent may differ from a "
                "fresh run's. Ask to overwrite to start afresh.",
                self.path,
            )
        return saved, arrays

    def write_checkpoint(self, run: Record, arrays: dict[str, Array]) -> None:
        texts = {"record": to_json(run), "source": source_fingerprint().encode()}
        about = {name: np.frombuffer(text, np.uint8) for name, text in texts.items()}
        write_arrays(self.checkpoint, about | arrays)
        write_history(self.path / HISTORY_FILE, run.history)

    def discard_earlier_run(self) -> None:
        events = (self.path / TENSORBOARD_FOLDER).glob("events.out.tfevents.*")
        for path in (self.path / RECORD_FILE, self.path / WEIGHTS_FILE, *events):
            _remove(path)

    def finish(self, agent: Agent) -> None:
        agent.save(self.path, overwrite=True)
        write_history(self.path / HISTORY_FILE, agent.history)  # It may have been open until now.
        _remove(self.checkpoint)


def _remove(path: Path) -> None:
    try:
        path.unlink(missing_ok=True)
    except OSError as error:
        raise InputError(
            f"Cannot remove {path}: {error.strerror}. Choose another folder."
        ) from error


def _identity(run: Record) -> dict[str, Any]:
    names = {"problem": run.problem.name, "agent": run.agent, "seed": run.seed}
    return names | run.problem.parameters | run.settings.model_dump()
