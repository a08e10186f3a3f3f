"""Notice a model that was trained on normalised observations and is now given raw ones.

Stable-Baselines3 saves two observations with a model. `_last_obs` is the last that the model saw,
unless loading it with an environment has cleared that. `_last_original_obs` is a raw one, which an
on-policy model sets only under `VecNormalize`, and an off-policy one always.
"""

from itertools import chain
from typing import Any

import numpy as np

from cbmp_gym import InputError, States
from cbmp_gym._engine import Encoding, read_clock
from cbmp_gym._utils import Floats
from .user_env import UserEnv
from .wrappers import is_exactly, is_instance, is_known

_FRAME_STACKS = "FrameStackObservation VecFrameStack"
_REMEDY = (
    "Pass env=VecNormalize.load(path, venv), with the statistics that "
    "model.get_vec_normalize_env().save(path) wrote after training."
)
_REMEDY_FOR_UNITS = "Pass a callable that applies its normalize_obs and then calls model.predict."


def check_normalisation(model: Any, env: UserEnv) -> str | None:
    """Refuse a model whose normalisation is surely missing, and return a warning if it may be."""
    normalisers = [x for x in env.layers if is_instance(x, "VecNormalize") and x.norm_obs]
    # Statistics start from a count of 1e-4.
    if any(_count(each.obs_rms) >= 1 for each in normalisers):
        return None
    normalised = _was_normalised(model, env.encoding)
    if normalised is False:
        return None
    remedy = _REMEDY_FOR_UNITS if env.names else _REMEDY
    if normalised is None:
        return (
            "The model was trained under VecNormalize, and this environment has no statistics. "
            f"Unless it had norm_obs=False, this cost is not the trained agent's. {remedy}"
        )
    finding = "The model was trained on observations that VecNormalize had normalised"
    if all(is_known(layer) or is_exactly(layer, _FRAME_STACKS) for layer in env.layers):
        raise InputError(f"{finding}, and this environment lacks its statistics. {remedy}")
    return f"{finding}. Unless your own wrapper does the same, this cost is not its own. {remedy}"


def _count(moments: Any) -> float:
    return min(map(_count, moments.values())) if isinstance(moments, dict) else moments.count


def _was_normalised(model: Any, encoding: Encoding) -> bool | None:
    """None if the model was trained under `VecNormalize`, but does not show with which settings."""
    seen, raw = model._last_obs, model._last_original_obs
    if raw is None:
        return False
    if (own := model.get_vec_normalize_env()) is not None:
        if own.norm_obs and _count(own.obs_rms) >= 1:
            return True
        if not own.norm_obs and seen is None:
            return False
    if seen is None or isinstance(seen, dict):
        return False if hasattr(model, "replay_buffer") else None
    within = model.observation_space.contains
    if not all(map(within, seen)):
        # A wrapper that oversteps its own space does so in both.
        return seen.shape != raw.shape or all(map(within, raw))
    fits = model.observation_space == encoding.observation_space
    return fits and _are_raw(raw, encoding) and not _are_raw(seen, encoding)


def _are_raw(observations: Floats, encoding: Encoding) -> bool:
    """Whether they have the failed flags and clock, the features or the beliefs of some state."""
    system = encoding.system
    if system.labelled:
        tables = map(system.table_of, range(system.units))
        shown = ([(0, 1)] * x.states if x.features is None else x.features.T for x in tables)
        columns = zip(observations.T, chain.from_iterable(shown), strict=False)
        return all(np.isin(seen, np.array(own, np.float32)).all() for seen, own in columns)
    if not encoding.observer.plain:
        rows = observations[:, encoding.observer.unit_columns]
        if encoding.observer.believes and rows.shape[2] != system.levels + 1:
            # A summary ends with a quantile, which is a whole level.
            levels = rows[:, :, -1] * system.levels
            return np.allclose(levels, levels.round(), atol=1e-3)
        return np.allclose(rows.sum(axis=2), 1, atol=1e-5)
    wear = observations[:, : system.units].astype(np.float64) * system.failure_levels
    again = encoding.observe(States(wear, *read_clock(system, observations)))
    # Outages and spares are not read back, so with them only the wear and its flags can tell.
    told = slice(2 * system.units if system.has_tables else None)
    return np.allclose(again[:, told], observations[:, told], atol=1e-6)
