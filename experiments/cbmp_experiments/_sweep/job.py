"""What passes between the driver and a worker: a line of JSON each way."""

import json
import pkgutil
import traceback
from typing import Any

from cbmp_exact import ConvergenceError
from cbmp_gym import InputError
from .cell import Cell, Subject
from .identity import digest, inputs_of, measure_name, plain
from .process import WorkerDiedError


def request_for(cell: Cell, key: str) -> str:
    described = vars(cell) | {"measure": measure_name(cell.measure)}
    return json.dumps({"key": key, "cell": described}, default=plain)


def answer(request: str) -> str:
    """Compute a cell. The reply holds `values` and `training`, or `error`."""
    try:
        return json.dumps(_compute(**json.loads(request)), default=plain)
    except (InputError, ConvergenceError) as error:
        return failure(error)
    except Exception as error:
        # Not the user's doing, so whoever mends it needs the place.
        traceback.print_exc()
        return failure(error)


def failure(error: Exception) -> str:
    """The reply for a cell that ended in this error."""
    explained = isinstance(error, InputError | ConvergenceError | WorkerDiedError)
    return json.dumps({"error": str(error) if explained else f"{type(error).__name__}: {error}"})


def _compute(key: str, cell: dict[str, Any]) -> dict[str, Any]:
    # The name comes from a function object in the driver, never from a file.
    subject = Subject(Cell(**cell | {"measure": pkgutil.resolve_name(cell["measure"])}))
    if digest(inputs_of(subject.cell)) != key:
        raise InputError(
            "The worker's cbmp-gym differs from the driver's in its source or its defaults. "
            "Install the same one on both, restart the workers, and run again."
        )
    return {"values": dict(subject.cell.measure(subject)), "training": subject.training}
