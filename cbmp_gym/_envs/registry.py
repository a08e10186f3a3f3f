"""The Gymnasium ids."""

from itertools import product

import gymnasium

from cbmp_gym._models import Problem, SingleUnit

EPISODE_STEPS = 1000
ENV_IDS = {
    "single-unit": "cbmp/SingleUnit-v0",
    "cbmp": "cbmp/CBMP-v0",
    "load-sharing": "cbmp/LoadSharing-v0",
    "load-sharing-redundant": "cbmp/LoadSharingRedundant-v0",
    "parallel": "cbmp/Parallel-v0",
}

# For scripts that take an id and no keywords: what goes before "-v0", and what it stands for.
_VARIANTS = {"": {}, "Flat": {"actions": "flat"}, "Continuous": {"actions": "continuous"}}


def env_id(problem: Problem) -> str:
    """The id for which `gym.make(env_id(problem), **problem.parameters)` runs this problem."""
    return ENV_IDS[problem.name]


def register_environments() -> None:
    for (name, base_id), (suffix, keywords) in product(ENV_IDS.items(), _VARIANTS.items()):
        identifier = base_id.replace("-v", f"{suffix}-v")
        if identifier not in gymnasium.registry:
            gymnasium.register(
                identifier,
                entry_point="cbmp_gym._env:MaintenanceEnv",
                vector_entry_point="cbmp_gym._vector_env:MaintenanceVectorEnv",
                max_episode_steps=None if name == SingleUnit.name else EPISODE_STEPS,
                kwargs={"problem": name, **keywords},
            )
