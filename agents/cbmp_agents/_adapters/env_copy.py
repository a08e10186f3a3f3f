"""Copy a wrapped environment, without its recorders, and with its workers' copies brought here."""

import gc
import io
import pickle
from functools import partial
from typing import Any

import cloudpickle
import gymnasium

from cbmp_gym import InputError
from .libraries import is_exactly, is_instance
from .wrappers import RECORDERS, SB3_VEC_ENV, VEC_NORMALIZE, WORKERS, beneath, is_patched

_COURIER = "_cbmp_courier"


def pickled(env: Any) -> bytes:
    """Raises whatever pickling a wrapper raises."""
    stream = io.BytesIO()
    _EnvPickler(stream).dump(env)
    return stream.getvalue()


def without_workers(env: Any) -> Any:
    try:
        return pickle.loads(pickled(env))
    except Exception as error:
        raise InputError(
            f"The environment could not be copied out of its worker processes ({error}). "
            "Pass one that runs in this process, with the same wrappers, as env."
        ) from error


class _EnvPickler(cloudpickle.Pickler):  # type: ignore[misc]  # cloudpickle ships no types.
    def reducer_override(self, item: Any) -> Any:
        if is_exactly(item, *RECORDERS) and not is_patched(item):
            return _same, (beneath(item)[0],)
        if is_exactly(item, *WORKERS) and not is_patched(item):
            return _in_this_process(item)
        if is_instance(item, VEC_NORMALIZE):
            # Its own pickle leaves out the environment beneath it.
            state = {name: part for name, part in vars(item).items() if name != "class_attributes"}
            return _rewrapped, (type(item), state)
        if is_instance(item, SB3_VEC_ENV) and "class_attributes" in vars(item):
            return _rewrapped, (type(item), vars(item) | {"class_attributes": None})
        return super().reducer_override(item)


def _same(env: Any) -> Any:
    return env


def _rewrapped(kind: type[Any], state: dict[str, Any]) -> Any:
    wrapper = object.__new__(kind)
    vars(wrapper).update(state, class_attributes={name: getattr(kind, name) for name in dir(kind)})
    return wrapper


def _in_this_process(workers: Any) -> tuple[Any, tuple[Any, ...]]:
    """How to build a vector environment of the workers' environments, as they are now."""
    build: Any
    workers.set_attr(_COURIER, _Courier())
    if is_instance(workers, SB3_VEC_ENV):
        from stable_baselines3.common.vec_env import DummyVecEnv

        parcels, build = workers.env_method(_COURIER), DummyVecEnv
    else:
        parcels = workers.call(_COURIER)
        build = partial(gymnasium.vector.SyncVectorEnv, autoreset_mode=workers.autoreset_mode)
    for parcel in parcels:
        if isinstance(parcel, str):
            raise pickle.PicklingError(parcel)
    return build, ([partial(pickle.loads, parcel) for parcel in parcels],)


class _Courier:
    """Called in a worker, it sends back the environment that it was set on, and leaves."""

    def __call__(self) -> bytes | str:
        # An exception would end the worker, and the user's training with it.
        try:
            # Workers can call an attribute, but never pass it the environment.
            (env,) = (
                each
                for each in gc.get_objects()
                if issubclass(type(each), gymnasium.Env) and vars(each).get(_COURIER) is self
            )
            delattr(env, _COURIER)
            return pickled(env)
        except Exception as error:
            return repr(error)
