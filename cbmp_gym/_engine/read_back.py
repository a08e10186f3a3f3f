"""The states that some observations show, where nothing is hidden."""

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cbmp_gym._system import State, System
from cbmp_gym._utils import InputError
from .observations import Observer, plain_observer, read_clock, read_orders

# Well above the rounding of a float32.
_SAME = 1e-5


class ObservationReader:
    def __init__(self, system: System, observer: Observer) -> None:
        if not observer.plain:
            raise InputError(
                "A belief is not read back into a state. Leave out observation='belief'."
            )
        self._system, self._observe, self._size = system, plain_observer(system), observer.size
        features = [system.features_of(kind).astype(np.float32) for kind in system.kinds]
        if any(len(np.unique(own, axis=0)) < len(own) for own in features):
            raise InputError(
                "Some states have the same features, so an observation does not fix the state. "
                "Give each state features of its own, or none."
            )
        self._trees = [scipy.spatial.KDTree(own) for own in features]
        ends = np.cumsum([features[kind].shape[1] for kind in system.kind_of])
        in_turn = np.split(np.arange(ends[-1]), ends[:-1])
        self._columns = in_turn if system.labelled else list(observer.unit_columns)

    def __call__(self, observations: ArrayLike) -> State:
        system, seen = self._system, np.asarray(observations)
        if (
            seen.ndim != 2
            or seen.shape[1] != self._size
            or seen.dtype.kind not in "biuf"
            or not np.isfinite(seen).all()
        ):
            raise InputError(
                f"Give finite observations of shape (batch, {self._size}). These have {seen.shape}."
            )
        units = zip(system.kind_of, self._columns, strict=True)
        levels = np.column_stack([self._trees[kind].query(seen[:, own])[1] for kind, own in units])
        countdown, age, phases = read_clock(system, seen)
        clocks = countdown.clip(0, system.planning_periods), age.clip(0, system.horizon_periods)
        state = State.of(levels, *clocks, phases, read_orders(system, seen))
        shown = self._observe(state._replace(levels=levels.astype(np.float64)))
        wrong = ~np.isclose(shown, seen, _SAME, _SAME).all(axis=1)
        wrong |= system.stock.on_hand(state.orders) < 0
        for row in np.flatnonzero(wrong)[:1]:
            raise InputError(
                f"Observation {row} is that of no state. Give them as the unwrapped environment "
                "does, before any normalisation."
            )
        return state
