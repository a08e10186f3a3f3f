"""The costs that define the models, at the papers' full grid sizes."""

import pytest

import cbmp_gym
from cbmp_agents import baseline
from cbmp_exact._evaluation.costs import exact_cost
from cbmp_experiments._studies.published import published, settings_text

CORE = [figure for figure in published() if figure.core]


@pytest.mark.parametrize(
    "figure", CORE, ids=lambda f: f"{f.problem} {f.policy} {settings_text(f.set)} {f.published}"
)
def test_a_reference_cost_holds(figure):
    problem = cbmp_gym.problem(figure.problem, **figure.set)
    bracket = exact_cost(problem.system, baseline(problem, figure.policy))
    assert bracket == pytest.approx([float(figure.published)] * 2, abs=figure.tolerance)
