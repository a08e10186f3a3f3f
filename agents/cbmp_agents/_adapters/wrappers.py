"""Find our environments beneath a user's wrappers, and say what each layer is known to do.

Every list here is by exact class, since a subclass can do anything.
"""

from collections.abc import Iterator
from typing import Any

from gymnasium import RewardWrapper

from .libraries import is_exactly, is_instance


def _in(module: str, names: str) -> tuple[str, ...]:
    return tuple(f"{module}.{name}" for name in names.split())


_GYM, _VECTOR = "gymnasium.wrappers", "gymnasium.wrappers.vector"
_SB3 = "stable_baselines3.common.vec_env"

MULTI_AGENT = "cbmp_gym._multi_agent.env.MultiAgentEnv"
OURS = (
    "cbmp_gym._envs.single.MaintenanceEnv",
    "cbmp_gym._envs.vector.MaintenanceVectorEnv",
    "cbmp_agents._sb3.vec_env.SB3VecEnv",
    MULTI_AGENT,
)
SB3_VEC_ENV, VEC_NORMALIZE = f"{_SB3}.VecEnv", f"{_SB3}.VecNormalize"
CONTAINERS = ("gymnasium.vector.SyncVectorEnv", f"{_SB3}.DummyVecEnv")
WORKERS = ("gymnasium.vector.AsyncVectorEnv", f"{_SB3}.SubprocVecEnv")
# These write files or draw, and change nothing else, so they are left out when we run the agent.
RECORDERS = (
    *_in(_GYM, "RecordVideo HumanRendering RenderCollection"),
    *_in(_VECTOR, "RecordVideo HumanRendering"),
    *_in(_SB3, "VecMonitor VecVideoRecorder"),
    "stable_baselines3.common.monitor.Monitor",
)
_ON_REWARDS = "ClipReward TransformReward NormalizeReward"
HARMLESS = (
    *OURS,
    *CONTAINERS,
    *RECORDERS,
    *_in(_GYM, f"TimeLimit OrderEnforcing PassiveEnvChecker Autoreset {_ON_REWARDS}"),
    *_in(_VECTOR, f"DictInfoToList RecordEpisodeStatistics {_ON_REWARDS}"),
    f"{_GYM}.RecordEpisodeStatistics",
    f"{_SB3}.VecCheckNan",
)
# These are functions of one observation or action, once any statistics are frozen.
ON_OBSERVATIONS = _in(
    _GYM,
    "FlattenObservation ReshapeObservation RescaleObservation DtypeObservation "
    "NormalizeObservation",
)
ON_ACTIONS = _in(_GYM, "ClipAction RescaleAction")
ON_BATCHES = (VEC_NORMALIZE, f"{_VECTOR}.NormalizeObservation")
_REPRODUCED = (*ON_OBSERVATIONS, *ON_ACTIONS, *ON_BATCHES)
FRAME_STACKS = (f"{_GYM}.FrameStackObservation", f"{_SB3}.VecFrameStack")


def beneath(layer: Any) -> list[Any]:
    """The environments that a layer wraps or holds."""
    if is_instance(layer, *OURS):
        return []
    attributes = getattr(layer, "__dict__", {})
    if is_instance(layer, *CONTAINERS):
        return list(attributes["envs"])
    inner = (attributes.get(name) for name in ("venv", "env", "aec_env"))
    return [each for each in inner if hasattr(each, "reset")][:1]


def layers(env: Any) -> Iterator[Any]:
    """Every layer, outermost first."""
    yield env
    for inner in beneath(env):
        yield from layers(inner)


def first_path(env: Any) -> list[Any]:
    """The layers down to the first copy."""
    return [env, *(first_path(inner[0]) if (inner := beneath(env)) else [])]


def is_known(layer: Any) -> bool:
    """Whether the layer is harmless, or its effect can be reproduced in any state."""
    listed = is_exactly(layer, *HARMLESS, *_REPRODUCED) or _only_changes_rewards(layer)
    return listed and not is_patched(layer)


def has_own_reward_function(layer: Any) -> bool:
    scalings = _in(_GYM, "ClipReward NormalizeReward")
    own = _only_changes_rewards(layer) or is_exactly(layer, f"{_VECTOR}.TransformReward")
    return own and not is_exactly(layer, *scalings)


def may_change_rewards(layer: Any) -> bool:
    if is_exactly(layer, VEC_NORMALIZE) and layer.norm_reward:
        return True
    listed = is_exactly(layer, *_in(_GYM, _ON_REWARDS), *_in(_VECTOR, _ON_REWARDS))
    return listed or isinstance(layer, RewardWrapper) or not is_known(layer)


def _only_changes_rewards(layer: Any) -> bool:
    return isinstance(layer, RewardWrapper) and all(
        getattr(type(layer), name) is getattr(RewardWrapper, name) for name in ("step", "reset")
    )


def is_patched(layer: Any) -> bool:
    """Whether a method has been replaced on the layer itself, or on our code within it."""
    inner = [vars(layer).get(name) for name in ("_env", "core", "encoding", "stepper")]
    return any(callable(getattr(type(layer), name, None)) for name in vars(layer)) or any(
        is_patched(part) for part in inner if part is not None
    )
