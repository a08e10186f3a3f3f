"""Seed the random generators that an agent or a wrapper may use, and put them back afterwards."""

import pickle
import random
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np


class Generators:
    """Some generators, and the global ones of Python, NumPy and torch."""

    def __init__(self, own: Iterable[Any]) -> None:
        torch = [sys.modules["torch"].default_generator] if "torch" in sys.modules else []
        self._all = list({id(each): each for each in [random, np.random, *torch, *own]}.values())

    def fingerprint(self) -> list[bytes]:
        """Something that differs once any of them has been drawn from."""
        states = map(_state, self._all)
        return [pickle.dumps(x.numpy() if hasattr(x, "numpy") else x) for x in states]

    @contextmanager
    def seeded(self, rng: np.random.Generator) -> Iterator[None]:
        states = [_state(each) for each in self._all]
        # One draw, so that what follows does not depend on how many generators there are.
        seeds = np.random.default_rng(rng.integers(2**63))
        try:
            for each in self._all:
                seed = int(seeds.integers(2**32))
                if isinstance(each, np.random.Generator):
                    _set_state(each, type(each.bit_generator)(seed).state)
                else:
                    (each.manual_seed if hasattr(each, "manual_seed") else each.seed)(seed)
            yield
        finally:
            for each, state in zip(self._all, states, strict=True):
                _set_state(each, state)


def _state(generator: Any) -> Any:
    if isinstance(generator, np.random.Generator):
        return generator.bit_generator.state
    return generator.getstate() if hasattr(generator, "getstate") else generator.get_state()


def _set_state(generator: Any, state: Any) -> None:
    if isinstance(generator, np.random.Generator):
        generator.bit_generator.state = state
    else:
        (generator.setstate if hasattr(generator, "setstate") else generator.set_state)(state)
