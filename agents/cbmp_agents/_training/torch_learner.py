"""What the learners that use torch share, with the parts of PPO. Importing this loads torch."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.distributions import Distribution, Normal

from cbmp_agents._adapters import Generators
from cbmp_agents._fleet import Layer
from cbmp_agents._trained import Record
from .heads import Head
from .learner import Learner, S

# As in Stable-Baselines3.
_MAX_GRADIENT_NORM = 0.5


@contextmanager
def isolated_torch() -> Iterator[None]:
    """Set torch up for one quick, repeatable run, and put back all global state afterwards."""
    threads, validates = torch.get_num_threads(), _validates_distributions()
    # Stable-Baselines3 seeds the global generators and draws from them.
    with Generators([]).seeded(np.random.default_rng(0)), torch.enable_grad():
        try:
            torch.set_num_threads(1)
            Distribution.set_default_validate_args(False)
            yield
        finally:
            torch.set_num_threads(threads)
            Distribution.set_default_validate_args(validates)


def _validates_distributions() -> bool:
    """Torch can set this, but has no public way to read it."""
    try:
        Normal(0.0, -1.0)
    except ValueError:
        return True
    return False


class TorchLearner(Learner[S]):
    _acting: Sequence[Any]
    """The modules that `layers` saves."""

    def __init__(self, run: Record) -> None:
        super().__init__(run)
        torch.manual_seed(self._round_seed(0))

    def _round_seed(self, number: int) -> int:
        return int(np.random.SeedSequence([number, self._seed]).generate_state(1)[0] >> 1)

    def _keep_network(self, network: nn.Module, optimisers: Sequence[Any]) -> None:
        """Put the weights and Adam's moments into checkpoints."""
        self._keep("policy", {name: part.numpy() for name, part in network.state_dict().items()})
        for number, optimiser in enumerate(optimisers):
            (group,) = optimiser.param_groups
            for index, parameter in enumerate(group["params"]):
                # Adam would create these only at its first step.
                optimiser.state[parameter] = moments = {
                    "step": torch.zeros(()),
                    "exp_avg": torch.zeros_like(parameter),
                    "exp_avg_sq": torch.zeros_like(parameter),
                }
                self._keep(f"adam{number}.{index}", {k: v.numpy() for k, v in moments.items()})

    def run_round(self, number: int) -> None:
        torch.manual_seed(seed := self._round_seed(number + 1))
        # The gradients of unlikely actions underflow, and such arithmetic is many times slower.
        flushed = bool(torch.tensor(1e-30) * 1e-10 == 0)
        torch.set_flush_denormal(True)
        try:
            self._learn(number, seed, 1 - number / self._settings.rounds)
        finally:
            torch.set_flush_denormal(flushed)

    @abstractmethod
    def _learn(self, number: int, seed: int, remaining: float) -> None:
        """A round, with its own `seed` and the share of the training that is `remaining`."""

    def layers(self) -> list[Layer]:
        layers = [x.folded() if isinstance(x, Head) else (x.weight, x.bias) for x in self._acting]
        return [(weight.detach().numpy(), bias.detach().numpy()) for weight, bias in layers]


def clipped_surrogate(log_ratio: Tensor, advantages: Tensor, clip_range: float) -> Tensor:
    """PPO's objective for each choice, given the log of its new probability over its old."""
    ratio = log_ratio.exp()
    return torch.min(ratio * advantages, ratio.clamp(1 - clip_range, 1 + clip_range) * advantages)


def gradient_step(loss: Any, optimiser: torch.optim.Optimizer, learning_rate: float) -> None:
    (group,) = optimiser.param_groups
    group["lr"] = learning_rate
    optimiser.zero_grad()
    loss.backward()
    nn.utils.clip_grad_norm_(group["params"], _MAX_GRADIENT_NORM)
    optimiser.step()
