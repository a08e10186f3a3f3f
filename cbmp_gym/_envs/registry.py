"""The Gymnasium ids."""

from itertools import product

import gymnasium

from cbmp_gym._models import ENV_IDS, PROBLEMS

EPISODE_STEPS = 1000
# For scripts that take an id and no keywords: what goes before "-v0", and what it stands for.
_VARIANTS = {"": {}, "Flat": {"actions": "flat"}, "Continuous": {"actions": "continuous"}}


def register_environments() -> None:
    for (name, base_id), (suffix, keywords) in product(ENV_IDS.items(), _VARIANTS.items()):
        identifier = base_id.replace("-v", f"{suffix}-v")
        if identifier not in gymnasium.registry:
            gymnasium.register(
                identifier,
                entry_point="cbmp_gym._env:MaintenanceEnv",
                vector_entry_point="cbmp_gym._vector_env:MaintenanceVectorEnv",
                max_episode_steps=None
                if "horizon" in PROBLEMS[name].model_fields
                else EPISODE_STEPS,
                kwargs={"problem": name, **keywords},
            )
