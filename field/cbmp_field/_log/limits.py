"""How large a log may be."""

from pathlib import Path

from cbmp_exact._utils import available_memory
from cbmp_gym import InputError

MAX_BYTES = 100_000_000
SPLIT = "Split the log, or delete the columns that the fit does not use."
# Measured at the peak of a fit, with some to spare.
_BYTES_A_CELL = 180
# Linear algebra and compiled code take this much on their first use.
_FIXED_BYTES = 150e6
_FEW_CELLS = 100_000


def require_room(path: Path, cells: float) -> None:
    """Refuse in good time: both Python and OpenBLAS can spin for ever once memory has run out."""
    needed = cells * _BYTES_A_CELL + _FIXED_BYTES
    if cells > _FEW_CELLS and needed > (free := available_memory()):
        raise InputError(
            f"{path} needs about {needed / 1e6:,.0f} MB of memory, and {max(free, 0) / 1e6:,.0f} "
            "MB is free. Give the command more, or keep fewer units or readings in the log."
        )
