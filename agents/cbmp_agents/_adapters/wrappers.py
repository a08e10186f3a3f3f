"""Find our environments beneath a user's wrappers, and say what each layer is known to do.

Classes are recognised by name, so that no library is imported for it.
"""

from collections.abc import Iterator
from functools import lru_cache
from typing import Any

from gymnasium import RewardWrapper

LIBRARIES = {"gymnasium", "stable_baselines3", "pettingzoo", "torch", "numba", "numpy"}
LIBRARIES |= {"cbmp_gym", "cbmp_exact", "cbmp_agents"}

OURS = "MaintenanceEnv MaintenanceVectorEnv SB3VecEnv MultiAgentEnv"
CONTAINERS, WORKERS = "SyncVectorEnv DummyVecEnv", "AsyncVectorEnv SubprocVecEnv"
# These write files or draw, and change nothing else, so they are left out when we run the agent.
RECORDERS = """Monitor VecMonitor VecVideoRecorder RecordVideo HumanRendering RenderCollection
    vector.RecordVideo vector.HumanRendering"""
_ON_REWARDS = """ClipReward NormalizeReward TransformReward
    vector.ClipReward vector.NormalizeReward vector.TransformReward"""
HARMLESS = f"""{OURS} {CONTAINERS} {RECORDERS} {_ON_REWARDS} TimeLimit OrderEnforcing Autoreset
    PassiveEnvChecker VecCheckNan RecordEpisodeStatistics vector.RecordEpisodeStatistics
    vector.DictInfoToList RecordRegret VectorRegret VecRegret"""
# These are functions of one observation or action, once any statistics are frozen.
ON_OBSERVATIONS = """FlattenObservation ReshapeObservation RescaleObservation DtypeObservation
    NormalizeObservation"""
ON_ACTIONS = "ClipAction RescaleAction"
_KNOWN = f"{HARMLESS} {ON_OBSERVATIONS} {ON_ACTIONS} VecNormalize vector.NormalizeObservation"


def is_exactly(item: Any, names: str) -> bool:
    """Whether its class is one of the libraries' that are named. A subclass can do anything."""
    return _is_named(type(item).__mro__[:1], names)


def is_instance(item: Any, names: str) -> bool:
    return _is_named(type(item).__mro__, names)


@lru_cache(maxsize=4096)
def _is_named(classes: tuple[type, ...], names: str) -> bool:
    return any(
        "vector." * ("wrappers.vector" in each.__module__) + each.__name__ in names.split()
        for each in classes
        if str(each.__module__).partition(".")[0] in LIBRARIES
    )


def beneath(layer: Any) -> list[Any]:
    """The environments that a layer wraps or holds."""
    if is_instance(layer, OURS):
        return []
    if is_instance(layer, CONTAINERS):
        return list(layer.envs)
    inner = (getattr(layer, "__dict__", {}).get(name) for name in ("venv", "env", "aec_env"))
    return [each for each in inner if hasattr(each, "reset")][:1]


def layers(env: Any, copies: int | None = None) -> Iterator[Any]:
    """Every layer, outermost first, in all of a vector environment's copies or the first few."""
    yield env
    for inner in beneath(env)[:copies]:
        yield from layers(inner, copies)


def is_known(layer: Any) -> bool:
    """Whether the layer is harmless, or its effect can be reproduced in any state."""
    return (is_exactly(layer, _KNOWN) or _only_maps_rewards(layer)) and not is_patched(layer)


def has_own_reward_function(layer: Any) -> bool:
    own = _only_maps_rewards(layer) or is_exactly(layer, "vector.TransformReward")
    return own and not is_exactly(layer, "ClipReward")


def may_change_rewards(layer: Any) -> bool:
    listed = is_exactly(layer, _ON_REWARDS) or isinstance(layer, RewardWrapper)
    return listed or not is_known(layer) or vars(layer).get("norm_reward", False)


def _only_maps_rewards(layer: Any) -> bool:
    return isinstance(layer, RewardWrapper) and all(
        getattr(type(layer), name) is getattr(RewardWrapper, name) for name in ("step", "reset")
    )


def is_patched(layer: Any) -> bool:
    """Whether a method has been replaced on the layer itself, or on our code within it."""
    inner = [vars(layer).get(name) for name in ("_env", "core", "encoding", "stepper")]
    return any(callable(getattr(type(layer), name, None)) for name in vars(layer)) or any(
        is_patched(part) for part in inner if part is not None
    )
