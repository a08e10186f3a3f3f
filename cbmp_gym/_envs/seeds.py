"""Gymnasium's seeds for each copy, as one seed for the generator that the copies share."""

from typing import Any

import numpy as np

from cbmp_gym._utils import Bools, InputError, require_whole


def read_seeds(seed: Any, resetting: Bools) -> dict[int, int]:
    """The seed of each copy that resets with one. One number s stands for s, s + 1, and so on."""
    rows, copies = np.flatnonzero(resetting).tolist(), len(resetting)
    if seed is None:
        return {}
    if isinstance(seed, np.ndarray):
        seed = seed.tolist()
    if not isinstance(seed, list | tuple | range):
        first = require_whole("seed", seed, 0)
        return {row: first + row for row in rows}
    if len(seed) != copies:
        raise InputError(f"seed has {len(seed)} entries. Give one number, or a list of {copies}.")
    return {row: require_whole("seed", seed[row], 0) for row in rows if seed[row] is not None}


def shared_seed(seeds: dict[int, int], copies: int, rng: np.random.Generator) -> int:
    """One seed that depends on all of `seeds`, and on `rng` if some copy has none."""
    entropy = list(seeds.values())
    if len(seeds) < copies:
        # The other copies run on, and must not meet the same noise again whenever a seed recurs.
        entropy += [*seeds, int(rng.integers(2**63))]
    elif entropy == list(range(entropy[0], entropy[0] + copies)):
        return entropy[0]
    return int(np.random.SeedSequence(entropy).generate_state(1, np.uint64)[0])
