"""The Gymnasium ids, and an environment's `spec`, kept fit for JSON."""

import dataclasses
from enum import Enum
from itertools import product
from typing import Any

import gymnasium
from gymnasium.envs.registration import EnvSpec

from cbmp_gym._models import ENV_IDS, PROBLEMS, TASKS, Problem, Task, as_plain

EPISODE_STEPS, _DISCOUNTED_STEPS = 1000, 100
# For scripts that take an id and no keywords: what goes before "-v0", and what it stands for.
_VARIANTS = {"": {}, "Flat": {"actions": "flat"}, "Continuous": {"actions": "continuous"}}


def episode_steps(kind: type[Problem]) -> int | None:
    """Where an episode is cut, unless the user says otherwise. One that is always discounted
    soon fades."""
    if "horizon" in kind.model_fields:
        return None
    discount = kind.model_fields.get("discount")
    return _DISCOUNTED_STEPS if discount and discount.default else EPISODE_STEPS


def register_environments() -> None:
    tasks = [*(Task(base_id, name, {}) for name, base_id in ENV_IDS.items()), *TASKS.values()]
    ids = {
        task.env_id.replace("-v", f"{suffix}-v"): (task.problem, task.changes | keywords)
        for task, (suffix, keywords) in product(tasks, _VARIANTS.items())
        if suffix != "Flat" or task.has_flat_actions
    }
    for identifier, (name, keywords) in ids.items():
        if identifier not in gymnasium.registry:
            gymnasium.register(
                identifier,
                entry_point="cbmp_gym._env:MaintenanceEnv",
                vector_entry_point="cbmp_gym._vector_env:MaintenanceVectorEnv",
                max_episode_steps=episode_steps(PROBLEMS[name]),
                kwargs={"problem": name, **keywords},
            )


class PlainSpec:
    """A base of environments, which stores the keywords of `gym.make` as plain data."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        return self._spec

    @spec.setter
    def spec(self, spec: EnvSpec | None) -> None:
        self._spec = spec and dataclasses.replace(spec, kwargs=_plain_keywords(spec.kwargs))


def _plain_keywords(keywords: dict[str, Any]) -> dict[str, Any]:
    base = keywords.get("problem")
    if isinstance(base, Problem):
        # Defaults derived from other parameters must go on following them. A subclass's own
        # defaults are not those of its name.
        parameters = base.model_dump(exclude_unset=type(base) is PROBLEMS[base.name])
        keywords = parameters | keywords | {"problem": base.name}
    return {name: _plain_value(value) for name, value in keywords.items()}


def _plain_value(value: Any) -> Any:
    return value.value if isinstance(value, Enum) else as_plain(value)
