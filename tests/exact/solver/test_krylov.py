"""GMRES, with and without its last iteration."""

import numpy as np
import pytest

from cbmp_exact._mdp.krylov import gmres


def solved(spread, **options):
    rng, calls = np.random.default_rng(0), []
    matrix = np.eye(60) + spread * rng.normal(size=(60, 60)) / np.sqrt(60)
    right = rng.normal(size=60)
    solution, share = gmres(lambda x: calls.append(1) or matrix @ x, right, 1e-6, **options)
    return len(calls), share, np.linalg.norm(matrix @ solution - right) / np.linalg.norm(right)


@pytest.mark.parametrize("spread", [0.05, 0.8])
def test_the_share_left_is_the_true_one(spread):
    _, share, left = solved(spread)
    assert left == pytest.approx(share, rel=1e-6)
    assert left <= 1e-6


def test_haste_saves_an_iteration_only_near_the_identity():
    calls, _, left = solved(0.05, hasty=True)
    assert calls == solved(0.05)[0] - 1
    assert left <= 1e-6
    assert solved(0.8, hasty=True) == solved(0.8)
