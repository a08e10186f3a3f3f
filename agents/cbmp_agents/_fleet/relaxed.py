"""The fleet's value as the sum of its units' values in the relaxation."""

import numpy as np

from cbmp_agents._fleet.values import SetValue
from cbmp_exact._bounds import Fleet, single_unit_relaxation


def relaxed_value(problem: Fleet) -> SetValue:
    additive = single_unit_relaxation(problem).solution._values[:, ::-1].copy()
    layers = len(additive)
    return SetValue(
        np.zeros(layers), additive, np.zeros((layers, 0)), np.zeros((*additive.shape, 0))
    )
