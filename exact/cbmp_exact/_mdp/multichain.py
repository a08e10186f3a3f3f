"""The optimum of a listed process whose best average cost may differ between states.

Multichain policy iteration (Puterman, Markov Decision Processes, section 9.2) finds each state's
gain g and bias h. The proof does not rely on it. Any run ends up keeping to an end component: a set
of actions among which it can stay for ever. There its average is at least the least of
cost + P h - h, for any h. The least expectation of that, over all ways to get there, is a floor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from cbmp_gym._system import communicating_classes
from cbmp_gym._utils import Floats, Ints
from .rounding import SHORT_SUM, rounding_error

_MOST_STEPS = 200
# Gains or biases that differ by less than this share are taken to be the same.
_SAME = 1e-11


class Multichain(NamedTuple):
    """Attributes:
    gain, bias: (states,) the long-run average of a period, and the expected total excess over it.
    size: (states,) the long-run average of the costs' sizes, by which to judge a gain's rounding.
    weight: From this on, the best decisions are those that are best for bias + weight * gain.
    lower: A proven floor on the start's gain.
    """

    gain: Floats
    bias: Floats
    size: Floats
    weight: float
    lower: float


class Pairs:
    """Args:
    state, cost: (pairs,) for each pair of a state and an action, by rising state.
    moves: (pairs, states) the probability of each next state.
    """

    def __init__(self, state: Ints, cost: Floats, moves: sparse.csr_array) -> None:
        self.state, self.cost, self.moves = state, cost, moves
        self._first = np.searchsorted(state, np.arange(moves.shape[1]))
        self.source = np.repeat(state, np.diff(moves.indptr))

    def changes(self, values: Floats) -> Floats:
        """(entries,) what each move adds to the values."""
        return values[self.moves.indices] - values[self.source]

    def expect(self, by_entry: Floats) -> Floats:
        return np.add.reduceat(self.moves.data * by_entry, self.moves.indptr[:-1])

    def first_least(self, by_pair: Floats) -> Ints:
        """(states,)"""
        least = np.flatnonzero(by_pair == np.minimum.reduceat(by_pair, self._first)[self.state])
        return least[np.searchsorted(least, self._first)]


def solve_multichain(pairs: Pairs, start: int, guess: Floats, rarest: float = 0.0) -> Multichain:
    """From the policy that is best for the values `guess`. In the search, but not in the proof, a
    move has at least the probability `rarest`.

    Raises `ArithmeticError` where events are too rare for floating point.
    """
    moves = pairs.moves.copy()
    moves.data = moves.data.clip(rarest)
    given, pairs = pairs, Pairs(pairs.state, pairs.cost, moves)
    policy = pairs.first_least(pairs.cost + pairs.expect(pairs.changes(guess)))
    for _ in range(_MOST_STEPS):
        gain, bias, sizes = _evaluate(moves[policy], pairs.cost[policy])
        changes = pairs.changes(gain)
        changes *= np.abs(changes) > _SAME * (sizes[moves.indices] + sizes[pairs.source])
        drift = pairs.expect(changes)
        drift *= np.abs(drift) > 1e3 * _SAME * pairs.expect(np.abs(changes))
        drift = drift - drift[policy][pairs.state]
        changes = pairs.changes(bias)
        excess = pairs.cost + pairs.expect(changes) - gain[pairs.state]
        size = np.abs(pairs.cost) + pairs.expect(np.abs(changes)) + sizes[pairs.state]
        # A better gain comes first, and then a better bias among the actions of the same gain.
        score = drift if drift.min() < 0 else np.where(drift > 0, np.inf, excess + _SAME * size)
        best = pairs.first_least(score)
        if not (better := score[best] < np.minimum(score[policy], 0)).any():
            break
        policy = np.where(better, best, policy)
    weight = 2 * np.max(-excess[drift > 0] / drift[drift > 0], initial=0.0) + 1
    return Multichain(gain, bias, sizes, float(weight), _floor(given, bias, start))


def _evaluate(matrix: sparse.csr_array, cost: Floats) -> tuple[Floats, Floats, Floats]:
    """A chain's gain, bias and size, from the time and cost until it next meets an anchor."""
    moves = sparse.csr_array(matrix - sparse.diags_array(matrix.diagonal()))
    classes, closed = communicating_classes(moves)
    # The probability of leaving is a sum, and never 1 less that of staying.
    leaving, ones = moves.sum(axis=1), np.ones(len(cost))
    # Each closed class is anchored in its most frequent state, which keeps those times short.
    shares = _solver((sparse.diags_array(leaving + 1e-9) - moves).T)(closed * ones)
    ranked = np.flatnonzero(closed)[np.argsort(-shares[closed], kind="stable")]
    anchors = ranked[np.unique(classes[ranked], return_index=True)[1]]
    free = ~np.isin(np.arange(len(cost)), anchors)
    until = _solver(sparse.diags_array(np.where(free, leaving, 1.0)) - moves * free[:, None])

    def per_cycle(amount: Floats) -> Floats:
        total: Floats = amount[anchors] + moves[anchors] @ until(amount * free)
        return total

    def average(amount: Floats) -> Floats:
        by_class = np.zeros(len(cost))
        by_class[classes[anchors]] = per_cycle(amount) / per_cycle(ones)
        return np.where(closed, by_class[classes], until(by_class[classes] * ~free))

    gain = average(cost)
    relative = until((cost - gain) * free)
    return gain, relative - average(relative), average(np.abs(cost))


def _solver(equations: sparse.sparray) -> Callable[[Floats], Floats]:
    try:
        # Each pivot is then a probability of leaving.
        factors = splu(sparse.csc_array(equations), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    except RuntimeError as error:
        raise ArithmeticError from error

    def solve(right: Floats) -> Floats:
        solution: Floats = factors.solve(right)
        if not np.abs(solution).max() < 1e150:
            raise ArithmeticError
        return solution

    return solve


def _floor(pairs: Pairs, bias: Floats, start: int) -> float:
    moves, inside = pairs.moves, np.ones(len(pairs.state), dtype=np.bool_)
    # The maximal end components: drop each action that can leave its class, until none can.
    while True:
        entries = np.repeat(inside, np.diff(moves.indptr))
        edges = np.ones(entries.sum()), (pairs.source[entries], moves.indices[entries])
        part = communicating_classes(sparse.csr_array(edges, (len(bias),) * 2))[0]
        leaves = part[moves.indices] != part[pairs.source]
        staying = inside & ~np.logical_or.reduceat(leaves, moves.indptr[:-1])
        if np.array_equal(staying, inside):
            break
        inside = staying
    changes, roundings = pairs.changes(bias), SHORT_SUM + 2.0 * np.diff(moves.indptr).max()
    sizes = np.abs(pairs.cost) + pairs.expect(np.abs(changes))
    proven = pairs.cost + pairs.expect(changes) - rounding_error(np.ones(1), roundings) * sizes
    stopping = np.full(part.max() + 1, np.inf)
    np.minimum.at(stopping, part[pairs.state[inside]], proven[inside])
    # Time costs nothing here, so an action may be tried until it leaves, however rare that is.
    away = moves.data * leaves, part[moves.indices], moves.indptr
    exits = sparse.csr_array(away, (len(inside), len(stopping)))[~inside]
    exits = sparse.csr_array(exits / exits.sum(axis=1)[:, None])
    return float(_least_ending(stopping, part[pairs.state[~inside]], exits, roundings)[part[start]])


def _least_ending(
    stopping: Floats, owner: Ints, exits: sparse.csr_array, roundings: float
) -> Floats:
    """(parts,) a floor on the least expected `stopping` (parts,), given each part's `exits`.

    No choice of exits goes on for ever, so any x below both is such a floor. Policy iteration finds
    one, with a small toll on each exit that leaves room for rounding.
    """
    share, count = rounding_error(np.ones(1), roundings), len(stopping)
    rows = sparse.vstack([sparse.csr_array((count, count)), exits], format="csr")
    owner, final = np.append(np.arange(count), owner), np.append(stopping, np.zeros(len(owner)))
    floor = np.full(count, lowest := stopping.min())
    for _ in range(_MOST_STEPS):
        ahead, error = final + rows @ floor, share * (rows @ np.abs(floor))
        order = np.lexsort((ahead - 4 * error, owner))
        best = order[np.searchsorted(owner[order], np.arange(count))]
        if (floor[owner] <= ahead - error).all() and (floor >= (ahead - 8 * error)[best]).all():
            return floor
        floor = _solver(sparse.eye_array(count) - rows[best])((final - 4 * error)[best])
        floor = np.minimum(floor, stopping)
    return np.full(count, lowest)
