"""The network that all units share, in torch. `SetActor` runs the same layers in NumPy."""

from collections.abc import Sequence

from torch import Tensor, nn


class SetNetwork(nn.Module):
    def __init__(self, shapes: Sequence[tuple[int, int]]) -> None:
        """`shapes` are from `set_shapes`. The outputs start near 0."""
        super().__init__()
        self.layers = nn.ModuleList(nn.Linear(inputs, outputs) for outputs, inputs in shapes)
        for last in self.layers[-2:].parameters():
            last.data *= 0.01

    def forward(self, own: Tensor, fleet: Tensor) -> tuple[Tensor, Tensor]:
        """Each unit's outputs (batch, units, outputs), and the fleet's (batch,)."""
        first, second, to_units, from_own, of_units, of_fleet = self.layers
        context = second(first(fleet).relu()).relu()
        hidden = (from_own(own) + to_units(context)[:, None]).relu_()
        return of_units(hidden), of_fleet(context)[:, 0]
