"""Copy a wrapped environment, without its recorders, and with its workers' copies brought here."""

import io
import operator
import pickle
from functools import partial
from typing import Any

import cloudpickle
import gymnasium

from .wrappers import RECORDERS, WORKERS, beneath, is_exactly, is_instance, is_patched

_PREPARE, _SEND = "cbmp_prepare_to_send", "cbmp_send"


def pickled(env: Any) -> bytes:
    """Raises whatever pickling a wrapper raises."""
    stream = io.BytesIO()
    _EnvPickler(stream).dump(env)
    return stream.getvalue()


class _EnvPickler(cloudpickle.Pickler):  # type: ignore[misc]  # cloudpickle ships no types.
    def reducer_override(self, item: Any) -> Any:
        if is_exactly(item, RECORDERS) and not is_patched(item):
            return operator.getitem, (beneath(item), 0)
        if is_exactly(item, WORKERS) and not is_patched(item):
            return _in_this_process(item)
        if is_instance(item, "VecEnvWrapper"):
            # VecNormalize's own pickle leaves out the environment beneath it.
            return _rewrapped, (type(item), vars(item) | {"class_attributes": None})
        return super().reducer_override(item)


def _rewrapped(kind: type[Any], state: dict[str, Any]) -> Any:
    wrapper = object.__new__(kind)
    vars(wrapper).update(state, class_attributes={name: getattr(kind, name) for name in dir(kind)})
    return wrapper


def _in_this_process(workers: Any) -> tuple[Any, tuple[Any, ...]]:
    """How to build a vector environment of the workers' environments, as they are now."""
    build: Any
    if is_instance(workers, "VecEnv"):
        from stable_baselines3.common.vec_env import DummyVecEnv

        call, build = workers.env_method, DummyVecEnv
    else:
        call = workers.call
        build = partial(gymnasium.vector.SyncVectorEnv, autoreset_mode=workers.autoreset_mode)
    workers.set_attr(_PREPARE, _prepare)
    call(_PREPARE)
    pickles = call(_SEND)
    if failures := [each for each in pickles if isinstance(each, str)]:
        raise pickle.PicklingError(failures[0])
    return build, ([partial(pickle.loads, each) for each in pickles],)


def _prepare() -> None:
    """In a worker, only a method is given the outermost wrapper. So add one, for a single call."""
    setattr(gymnasium.Env, _SEND, _send)


def _send(env: Any) -> bytes | str:
    delattr(gymnasium.Env, _SEND)
    vars(env).pop(_PREPARE, None)
    try:
        return pickled(env)
    # An exception would end the worker, and the user's training with it.
    except Exception as error:
        return repr(error)
