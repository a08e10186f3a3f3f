"""The agents' names and their tuned settings, as data. docs/agents.md explains each setting."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, SerializerFunctionWrapHandler, model_serializer

from cbmp_gym import InputError, Problem
from cbmp_gym._utils import Count, NonNegative, Parameters, Positive, require_choice, unknown_name

Share = Annotated[NonNegative, Field(le=1)]


class Settings(Parameters):
    """What every agent has. None of it depends on the problem's units of time, wear or money."""

    steps: Count = 10_000_000
    copies: Annotated[Count, Field(le=65_536)] = 2048
    round_length: Annotated[Count, Field(le=4096)] = 16
    learning_rate: Annotated[Positive, Field(le=1)] = 0.003
    restarts_per_life: NonNegative = 0.2
    evaluations: Annotated[int, Field(ge=0, le=10_000)] = 10
    # The setting, if any, that cuts a round into equal batches.
    _divisor: ClassVar[str | None] = None

    @property
    def round_steps(self) -> int:
        return self.copies * self.round_length

    @property
    def rounds(self) -> int:
        return -(-self.steps // self.round_steps)

    @property
    def total_steps(self) -> int:
        return self.rounds * self.round_steps

    def _check(self) -> None:
        if self.round_steps > 2**22:
            raise InputError(
                f"copies * round_length is {self.round_steps:,}, and the limit is {2**22:,}. "
                "Lower either."
            )
        if (name := self._divisor) and self.round_steps % getattr(self, name):
            raise InputError(
                f"{name} ({getattr(self, name)}) does not divide copies * round_length "
                f"({self.round_steps}). Choose a number that does."
            )


class FleetSettings(Settings):
    products: Annotated[Count, Field(le=256)] = 24
    trace: Share = 0.9
    exploration: Share = 0.1


class NetworkSettings(Settings):
    """What every agent but `fleet` has."""

    batch_size: Annotated[Count, Field(ge=2, le=2**20)] = 4096
    width: Annotated[Count, Field(le=1024)] = 32
    depth: Annotated[Count, Field(le=8)] = 2
    wear_bins: Annotated[Count, Field(le=100)] = 10
    rate_choices: Annotated[Count, Field(ge=2)] = 21
    discount_lives: Annotated[Positive, Field(ge=1)] = 20.0
    cost_cap: Positive = 50.0
    rewards: Literal["sampled", "expected"] = "sampled"

    @model_serializer(mode="wrap")
    def _without_default_rewards(self, dump: SerializerFunctionWrapHandler) -> Any:
        """Leaving `rewards` out at its default keeps earlier files and keys valid."""
        return {name: value for name, value in dump(self).items() if value != "sampled"}


class PPOSettings(NetworkSettings):
    epochs: Count = 1
    gae_lambda: Share = 0.8
    clip_range: Positive = 0.2
    entropy: NonNegative = 0.05
    narrowing: Positive = 0.15
    _divisor = "batch_size"


class SetSettings(Settings):
    """`steps` and `copies` have defaults that fall as the fleet grows."""

    batches: Annotated[Count, Field(le=1024)] = 8
    width: Annotated[Count, Field(le=1024)] = 32
    wear_bins: Annotated[Count, Field(le=100)] = 16
    discount_lives: Annotated[Positive, Field(ge=1)] = 20.0
    gae_lambda: Share = 0.5
    value_lambda: Share = 0.9
    clip_range: Positive = 0.2
    entropy: NonNegative = 0.02
    rate_sd: Positive = 0.15
    narrowing: Positive = 0.3
    shared_units: NonNegative = 10.0
    _divisor = "batches"


class RecurrentSettings(PPOSettings):
    def _check(self) -> None:
        super()._check()
        if self.batch_size % self.round_length:
            raise InputError(
                f"A batch holds whole rounds of some copies, and round_length "
                f"({self.round_length}) does not divide batch_size ({self.batch_size}). "
                "Choose one that does."
            )


class ReplaySettings(NetworkSettings):
    gradient_steps: Count = 2
    buffer_size: Annotated[Count, Field(le=10**7)] = 250_000
    tau: Annotated[Positive, Field(le=1)] = 0.1


class DQNSettings(ReplaySettings):
    exploration: Share = 0.05


class SACSettings(ReplaySettings):
    entropy: NonNegative = 0.003


_PPO_AGENTS = ("ppo", "ppo-continuous", "maskable-ppo")
SB3_AGENTS = (*_PPO_AGENTS, "dqn", "sac")
_REPLAY = {"copies": 1024, "round_length": 8, "restarts_per_life": 0.5}
_DQN = {"steps": 5_000_000, "learning_rate": 0.002, "rate_choices": 11, "batch_size": 2048}
_FLEET = {"round_length": 32, "learning_rate": 1, "restarts_per_life": 0.1, "evaluations": 3}
_DEFAULTS: dict[str, tuple[type[Settings], dict[str, Any]]] = {
    "ppo": (PPOSettings, {}),
    "ppo-continuous": (PPOSettings, {"entropy": 0.01, "narrowing": 0.3}),
    "maskable-ppo": (PPOSettings, {}),
    "dqn": (DQNSettings, _REPLAY | _DQN),
    "sac": (SACSettings, _REPLAY | {"steps": 3_000_000, "batch_size": 1024}),
    "fleet": (FleetSettings, _FLEET),
    "recurrent-ppo": (RecurrentSettings, {"learning_rate": 0.01, "batch_size": 2048}),
    "set-ppo": (SetSettings, {"restarts_per_life": 0.05}),
}
_INSPECTED = {"width": 64, "round_length": 8, "restarts_per_life": 0.5}
_INSPECTED_PPO = _INSPECTED | {"steps": 6_000_000, "gae_lambda": 0.5, "entropy": 0.1}
_BY_PROBLEM: dict[tuple[str, str], dict[str, Any]] = {
    ("dqn", "load-sharing"): {"rate_choices": 5},
    ("dqn", "load-sharing-redundant"): {"rate_choices": 5},
    **{(agent, "parallel"): {"steps": 2_000_000} for agent in SB3_AGENTS},
    **{(agent, "cbmp"): {"gae_lambda": 0.6} for agent in ("ppo", "maskable-ppo")},
    **{(agent, "single-unit"): {"gae_lambda": 0.4} for agent in _PPO_AGENTS},
    # With fewer restarts, its copies can pile up at a low wear and idle there.
    ("ppo-continuous", "cbmp"): {"gae_lambda": 0.6, "restarts_per_life": 0.6},
    **{(agent, "inspected"): _INSPECTED_PPO for agent in _PPO_AGENTS},
    ("recurrent-ppo", "inspected"): _INSPECTED_PPO | {"steps": 8_000_000},
    **{
        (agent, "custom"): {"entropy": 0.15, "gae_lambda": 0.6} for agent in ("ppo", "maskable-ppo")
    },
    ("dqn", "inspected"): _INSPECTED,
    ("sac", "inspected"): _INSPECTED,
    ("dqn", "cbmp"): {"rate_choices": 21, "exploration": 0.02},
    ("sac", "cbmp"): {"entropy": 0.001},
    **{
        ("sac", name): {"batch_size": 2048, "learning_rate": 0.001}
        for name in ("single-unit", "load-sharing", "load-sharing-redundant")
    },
}
AGENTS = tuple(_DEFAULTS)
_MOST_FLEET_FACTOR, _EXPECTED_COST_CAP = 32, 2.0
# What `fleet` takes for each phase of the demand.
_PHASE_STEPS, _PHASE_COPIES = 131_072, 256
# The periods of single units that `set-ppo` learns from: in all, and in one step of its copies.
_UNIT_STEPS, _UNIT_COPIES = 60_000_000, 4096


def settings_for(problem: Problem, agent: str, changes: Mapping[str, Any] | None) -> Settings:
    """The agent's defaults on this problem, with `changes` applied and validated."""
    require_choice("agent", agent, AGENTS)
    kind, defaults = _DEFAULTS[agent]
    if changes is None:
        changes = {}
    if not isinstance(changes, Mapping):
        raise InputError(
            f"settings cannot be {changes!r:.60}. Give a dict, as in {{'learning_rate': 0.001}}."
        )
    for name in changes:
        if name not in kind.model_fields:
            raise unknown_name(f"{agent} setting", name, kind.model_fields)
    if agent == "fleet":
        # Each phase of the demand has weights of its own, which need as many states to fit.
        factor = min(problem.system.phases, _MOST_FLEET_FACTOR)
        defaults = defaults | {"steps": factor * _PHASE_STEPS, "copies": factor * _PHASE_COPIES}
    if changes.get("rewards") == "expected":
        # A risk is then felt long before it is large, and its extremes would only drown the rest.
        defaults = defaults | {"cost_cap": _EXPECTED_COST_CAP}
    if agent == "set-ppo":
        units = max(problem.units, 10)
        defaults = defaults | {
            "steps": _UNIT_STEPS // units,
            "copies": max(_UNIT_COPIES // units, 16),
        }
    return kind(**{**defaults, **_BY_PROBLEM.get((agent, problem.name), {}), **changes})
