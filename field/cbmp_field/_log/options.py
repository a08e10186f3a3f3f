"""How to read a log. A fitted scenario keeps this, so that `advise` can read the log again."""

from typing import Annotated

from pydantic import Field

from cbmp_gym import InputError
from cbmp_gym._utils import Flag, NonNegative, Parameters, Positive, require_choice
from .dates import ORDERS
from .wide import LAYOUTS

Level = Annotated[float, Field(allow_inf_nan=False, ge=-1e30, le=1e30)]


class LogOptions(Parameters):
    """Each is the option of `cbmp fit` with the same name."""

    unit: str | None = None
    time: str | None = None
    wear: str | None = None
    rate: str | None = None
    wide: str | None = None
    max_rate: Positive | None = None
    max_dip: NonNegative | None = None
    new_at_zero: Flag = False
    sheet: str | None = None
    decimal: str | None = None
    date_order: str | None = None

    def _check(self) -> None:
        choices = {"wide": LAYOUTS, "decimal": (".", ","), "date_order": ORDERS}
        for name, allowed in choices.items():
            if (value := getattr(self, name)) is not None:
                require_choice(f"--{name.replace('_', '-')}", value, allowed)
        if self.max_rate is not None and self.rate is None:
            raise InputError("--max-rate scales a column of loads. Name that column with --rate.")
