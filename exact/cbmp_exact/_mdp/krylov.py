"""GMRES, and with it the values and average cost of a fixed policy.

Written here because SciPy's spends longer on each iteration than a small problem's sweep takes,
and uses BLAS threads, which make the last digits depend on the number of processors.
"""

import math
from collections.abc import Callable

import numpy as np

from cbmp_exact._utils import add_scaled, dot
from cbmp_gym._utils import Bools, Floats, row_kernel
from .chain import ValuedChain

# Iterations that each leave at most this share of the residual show a map near the identity.
BRISK = 0.3


def basis_size(states: float) -> int:
    """How many vectors GMRES keeps: long runs converge best, as far as memory allows."""
    return int(min(max(2**24 / states, 20), 100))


def gmres(
    apply: Callable[[Floats], Floats],
    right: Floats,
    reduction: float,
    enough: float = 0.0,
    *,
    hasty: bool = False,
) -> tuple[Floats, float]:
    """Solve apply(x) = right until the residual's norm falls by `reduction` or below `enough`.

    Returns x and the share of the norm that is left, which says whether it got that far.

    If `hasty`, a brisk run skips its last iteration, and adds the residual to x instead. That does
    about as much, but the share returned is then a forecast.
    """
    norm = math.sqrt(np.einsum("i,i", right, right))
    if not enough < norm < math.inf:
        return np.zeros_like(right), 0.0 if norm <= enough else 1.0
    most = min(basis_size(len(right)), len(right))
    basis = np.empty((most + 1, len(right)))
    basis[0] = right / norm
    triangle, rotations = np.empty((most, most + 1)), np.empty((most, 2))
    projection = np.eye(1, most + 1)[0]
    used, aim, forecast = 0, max(reduction, enough / norm), 1.0
    while used < most and abs(projection[used]) * forecast > aim:
        basis[used + 1] = apply(basis[used])
        if not _extend(basis, triangle, rotations, projection, used):
            break
        slowest = np.abs(rotations[max(used - 1, 0) : used + 1, 1]).max()
        used, forecast = used + 1, slowest if hasty and slowest <= BRISK else 1.0
    solution, left = np.zeros(len(right)), abs(projection[used]) * forecast
    _combine(basis, triangle, rotations, projection, used, forecast < 1, solution)
    return solution * norm, left


@row_kernel("cbmp_exact._utils.simd")
def _extend(
    basis: Floats, triangle: Floats, rotations: Floats, projection: Floats, used: int
) -> bool:
    """Orthogonalise the newest vector and update the least squares. False if it adds nothing."""
    size, vector, column = basis.shape[1], basis[used + 1], triangle[used]
    for row in range(used + 1):
        column[row] = dot(basis, row * size, vector, 0, size)
        add_scaled(vector, 0, basis, row * size, size, -column[row])
    length = math.sqrt(dot(vector, 0, vector, 0, size))
    for row in range(used):
        cosine, sine, upper, lower = (
            rotations[row, 0],
            rotations[row, 1],
            column[row],
            column[row + 1],
        )
        column[row], column[row + 1] = cosine * upper + sine * lower, cosine * lower - sine * upper
    diagonal = math.hypot(column[used], length)
    if not diagonal > 1e-12:
        return False
    cosine, sine = column[used] / diagonal, length / diagonal
    rotations[used, 0], rotations[used, 1], column[used] = cosine, sine, diagonal
    projection[used + 1] = -sine * projection[used]
    projection[used] *= cosine
    scale = 1 / length if length > 0 else 0.0
    for i in range(size):
        vector[i] *= scale
    return True


@row_kernel("cbmp_exact._utils.simd")
def _combine(
    basis: Floats,
    triangle: Floats,
    rotations: Floats,
    weights: Floats,
    used: int,
    with_residual: bool,
    solution: Floats,
) -> None:
    """Add the least-squares solution, turning the projection into its `weights`."""
    size, residual = basis.shape[1], weights[used] * with_residual
    for row in range(used, -1, -1):
        weight = 0.0
        if row < used:
            weight = weights[row] / triangle[row, row]
            for above in range(row):
                weights[above] -= weight * triangle[row, above]
        # The residual is the projection's last entry, with the rotations undone.
        cosine, sine = (rotations[row - 1, 0], rotations[row - 1, 1]) if row else (1.0, 0.0)
        add_scaled(solution, 0, basis, row * size, size, weight + cosine * residual)
        residual *= -sine


class Poisson:
    """The equations h = cost - g + P h of a chain, on all its states or on a closed set of them.

    Attributes:
        span: About how many periods a sweep spans from the start. If a similar chain's is given,
            that saves a sweep. It only scales the equations.
    """

    def __init__(
        self, chain: ValuedChain, within: Bools | None = None, span: float | None = None
    ) -> None:
        self._chain, self._within, self._duration = chain, within, None
        self._reference = chain.start if within is None else int(np.flatnonzero(within)[-1])
        if span is None:
            self._duration = self._relax(np.zeros_like(chain.cost), np.ones_like(chain.cost))
            span = self._duration[self._reference]
        self.span = span

    def refine(
        self,
        values: Floats,
        gain: float,
        reduction: float,
        enough: float,
        reach: float = np.inf,
        *,
        hasty: bool = False,
    ) -> tuple[Floats, float, float]:
        """Better values h and gain g, and the share of the residual that is left.

        Values move by about `reach` at most. That keeps the step finite when the chain has several
        closed classes, and so no single gain.
        """
        reference, span = self._reference, self.span
        residual = self._relax(values, self._chain.cost - gain) - values
        if self._duration is not None:
            # The gain's own error leaves a residual in proportion to the durations; take it out.
            shift = residual[reference] / span
            gain, residual = gain + shift, residual - shift * self._duration
        damping = np.abs(residual).max() / reach

        # A constant added to h changes nothing, so that direction can carry the change in g.
        def apply(change: Floats) -> Floats:
            swept = self._relax(change, np.full(len(change), -change[reference] / span))
            return change - swept + damping * (change - change[reference])

        change, left = gmres(apply, residual, reduction, enough, hasty=hasty)
        values = values + change
        return values - values[reference], gain + change[reference] / span, left

    def _relax(self, values: Floats, cost: Floats) -> Floats:
        relaxed = self._chain.relax(values, cost)
        return relaxed if self._within is None else np.where(self._within, relaxed, values * 0)
