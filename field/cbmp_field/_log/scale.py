"""A gauge's own scale, and the wear from 0 that the models count."""

from typing import Any, NamedTuple


class Scale(NamedTuple):
    """`new_level` is the reading of a new part. A `falling` reading drops as the part wears."""

    new_level: float = 0.0
    falling: bool = False

    def wear(self, reading: Any) -> Any:
        return self.new_level - reading if self.falling else reading - self.new_level

    def reading(self, wear: Any) -> Any:
        return self.new_level - wear if self.falling else self.new_level + wear
