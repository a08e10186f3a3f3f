"""Maximise a log-likelihood by Fisher scoring, within bounds."""

from typing import Protocol

import numpy as np
from scipy import optimize

from cbmp_gym._utils import Floats

_SCORING_STEPS = 25


class LogLikelihood(Protocol):
    def log_likelihood(self, point: Floats) -> float: ...

    def derivatives(self, point: Floats) -> tuple[Floats, Floats]:
        """The score (coordinates,), and the expected information."""


def with_ridge(information: Floats) -> Floats:
    return information + np.diag(1e-10 * information.diagonal() + 1e-9)


def fisher_scoring(
    likelihood: LogLikelihood, point: Floats, lower: Floats, upper: Floats, enough: float
) -> tuple[Floats, float, bool]:
    """The point reached, its log-likelihood, and whether it is the maximum.

    That is so once the squared distance to the maximum, in standard errors, is below `enough`.
    """
    log_likelihood, free = likelihood.log_likelihood(point), lower < upper
    for _ in range(_SCORING_STEPS):
        score, information = likelihood.derivatives(point)
        # The best step of the quadratic model, within the bounds and a trusted distance.
        root, step = np.linalg.cholesky(information[np.ix_(free, free)]), np.zeros(len(point))
        box = np.maximum(lower - point, -1)[free], np.minimum(upper - point, 1)[free]
        step[free] = optimize.lsq_linear(root.T, np.linalg.solve(root, score[free]), box, "bvls").x
        while score @ step > enough:
            reached = likelihood.log_likelihood(point + step)
            if reached > log_likelihood + 0.1 * score @ step:
                break
            step /= 2
        else:
            return point, log_likelihood, True
        point, log_likelihood = np.clip(point + step, lower, upper), reached
    return point, log_likelihood, False
