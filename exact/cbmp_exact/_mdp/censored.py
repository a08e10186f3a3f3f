"""The long run of a chain by direct elimination, for what iteration cannot settle.

The chain is watched only at its anchors, which leaves a small explicit matrix. The elimination of
Grassmann, Taksar and Heyman never subtracts, so it stays accurate with several closed classes and
with escapes between them of any rarity.
"""

import numpy as np

from cbmp_gym._utils import Floats, kernel
from .chain import Chain

MOST_NODES = 4000
# Small chances multiply, so mass starts large to keep them from underflowing.
_MASS = 1e200


def censored_occupancy(chain: Chain, origin: int) -> Floats | None:
    """(states,) the long-run share of periods from `origin`; None if there are too many nodes."""
    labels = chain.futures()
    representatives, node_labels = [origin], [int(labels[origin])]
    known = np.zeros(labels.max() + 1, dtype=np.bool_)
    known[labels[origin]] = True
    rows, durations = [], []
    for state in representatives:
        mass = np.zeros_like(chain.cost)
        mass[state] = _MASS
        periods, arrived = chain.push(mass)
        found = np.flatnonzero((arrived > 0) & ~known[labels])
        new_labels, first = np.unique(labels[found], return_index=True)
        known[new_labels] = True
        representatives += found[first].tolist()
        node_labels += new_labels.tolist()
        if len(representatives) > MOST_NODES:
            return None
        rows.append(np.bincount(labels, arrived, len(known))[node_labels])
        durations.append(periods.sum() / _MASS)

    matrix = np.zeros((len(rows), len(rows)))
    for node, row in enumerate(rows):
        matrix[node, : len(row)] = row
    mass = np.zeros_like(chain.cost)
    mass[representatives] = _visit_rates(matrix, np.array(durations))
    # The first push spreads each node's mass over the anchors that it stands for.
    periods = chain.push(chain.push(mass)[1])[0]
    return periods / periods.sum()


@kernel
def _visit_rates(matrix: Floats, durations: Floats) -> Floats:
    """The long-run visits per period to each node, from node 0. Overwrites `matrix`."""
    count = len(matrix)
    # Each node is eliminated in turn, unless it no longer leads anywhere: then it is the root of a
    # closed class, and stays.
    leaving, kept = np.zeros(count), np.ones(count, dtype=np.bool_)
    for node in range(count - 1, -1, -1):
        kept[node] = False
        onward = matrix[node] * kept
        leaving[node] = onward.sum()
        if leaving[node] == 0:
            kept[node] = True
            continue
        onward /= leaving[node]
        for other in range(node):
            into = matrix[other, node]
            if into > 0:
                for column in range(count):
                    matrix[other, column] += into * onward[column]

    rates = np.zeros(count)
    for root in np.flatnonzero(kept):
        visits = np.zeros(count)
        visits[root] = 1.0
        for node in range(root + 1, count):
            if kept[node]:
                continue
            inflow = 0.0
            for other in range(root, node):
                inflow += visits[other] * matrix[other, node]
            # Rescale as we go, since a root can be rarer than the range of a float.
            if inflow > leaving[node]:
                visits *= leaving[node] / inflow
                visits[node] = 1.0
            else:
                visits[node] = inflow / leaving[node]
        probability = 1.0 if root == 0 else (matrix[0, root] / leaving[0] if leaving[0] else 0.0)
        rates += probability * visits / (visits * durations).sum()
    return rates
