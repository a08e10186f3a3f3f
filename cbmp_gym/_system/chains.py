"""The classes and the time scale of a small Markov chain, given as a SciPy sparse array."""

from typing import Any

import numpy as np
import scipy  # Its sparse package is slow to import, and loads on first use.

from cbmp_gym._utils import Bools, Floats, Ints


def communicating_classes(moves: Any) -> tuple[Ints, Bools]:
    """For each state, its communicating class, and whether no move leaves that class."""
    classes = scipy.sparse.csgraph.connected_components(moves > 0, connection="strong")[1]
    source, target = (classes[ends] for ends in moves.nonzero())
    return classes, ~np.isin(classes, source[source != target])


def mean_lives(matrix: Any) -> Floats:
    """The mean time from each state to a closed class, and then for one stay in each of its states.

    A state that is never left counts as one period, and as none if it is the last.
    """
    sparse = scipy.sparse
    moves = matrix - sparse.diags_array(matrix.diagonal())
    leaving, (classes, closed) = moves.sum(axis=1), communicating_classes(moves)
    stays = 1 / np.where(leaving > 0, leaving, 1.0)
    stays[-1] *= leaving[-1] > 0
    life, rest = np.bincount(classes, stays)[classes] * closed, ~closed
    if closed.all():
        return life.clip(1)
    # The tiny term keeps a cycle that is all but closed solvable.
    equations = (sparse.diags_array(leaving * (1 + 1e-15)) - moves)[rest][:, rest]
    right = 1 + moves[rest] @ life
    if equations.nnz > 20 * len(right):
        life[rest] = np.linalg.solve(equations.toarray(), right)
    else:
        life[rest] = sparse.linalg.spsolve(equations.tocsc(), right)
    return np.abs(life).clip(1)
