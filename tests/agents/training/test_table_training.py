"""Training on a user's own tables, and under a discount."""

import numpy as np
import pytest

from brute_force_tables import Tables, random_problem, station
from cbmp_agents import Agent, train
from cbmp_agents._trained.record import Record
from cbmp_agents._trained.settings import SB3_AGENTS, settings_for
from cbmp_agents._training.hidden_env import training_env
from cbmp_agents._training.tables_env import settling_time
from cbmp_agents._training.torch_learner import TorchLearner
from cbmp_exact import evaluate
from cbmp_gym import InputError, problem

STATION = problem("custom", **station())
SHORT = {"copies": 32, "round_length": 8, "batch_size": 64, "steps": 768, "evaluations": 1}


def started(chosen):
    settings = settings_for(chosen, "ppo", SHORT | {"rate_choices": 2})
    env = training_env(Record(chosen, "ppo", 0, settings))
    env.seed(0)
    return env, env.reset()


def with_features(features):
    pump, valve = station()["kinds"]
    return STATION.replace(kinds=[pump | {"features": features}, valve])


@pytest.mark.parametrize("name", SB3_AGENTS)
@pytest.mark.parametrize("seed", range(4))
def test_the_history_has_the_oracles_cost_and_a_saved_agent_its_decisions(name, seed, tmp_path):
    chosen = random_problem(seed, discount=0.9 if seed % 2 else None)
    agent, tables = train(chosen, name, settings=SHORT, out=tmp_path), Tables(chosen)
    assert agent.history[-1].cost == pytest.approx(tables.cost_of(agent), abs=1e-6)
    assert evaluate(chosen, agent).optimum == pytest.approx(tables.best()[tables.start], abs=1e-6)
    np.testing.assert_equal(Agent.load(tmp_path)(tables.batch()), agent(tables.batch()))


def test_an_interrupted_run_ends_with_the_same_agent(tmp_path, monkeypatch):
    settings, run_round = SHORT | {"evaluations": 3}, TorchLearner.run_round

    def interrupted(self, number):
        if number == 2:
            raise KeyboardInterrupt
        run_round(self, number)

    with monkeypatch.context() as patch:
        patch.setattr(TorchLearner, "run_round", interrupted)
        with pytest.raises(KeyboardInterrupt):
            train(STATION, settings=settings, out=tmp_path)
    with pytest.raises(InputError, match=r"unfinished run with kinds=.{,300}$"):
        train(with_features([[0], [1], [2], [3]]), settings=settings, out=tmp_path)
    resumed = train(STATION, settings=settings, out=tmp_path)
    np.testing.assert_equal(resumed._layers, train(STATION, settings=settings)._layers)


def test_starts_cover_each_units_own_states_and_no_repair_is_dropped():
    env, inputs = started(with_features([[300, 7], [310, 7], [350, 7], [-5, 7]]))
    assert [set(states) for states in env.state.wear.T[::2]] == [{0, 1, 2, 3}, {0, 1}]
    assert (inputs.min(), inputs.max()) == (-1, 1)
    view, choices = env.view, np.indices(env.action_space.nvec).reshape(2, -1).T
    actions = view.env_actions(choices).astype(int)
    np.testing.assert_equal(actions / [1, 1, 1, 1, 2, 2, 1], list(np.ndindex(2, 3, 3, 1, 2, 2, 1)))
    # Choices are allowed where each of their entries is.
    entries = np.split(env.core.masks(), np.cumsum([2, 3, 3, 1, 3, 3]), axis=1)
    for choice, action in zip(choices, actions, strict=True):
        allowed = np.all([own[:, k] for own, k in zip(entries, action, strict=True)], axis=0)
        np.testing.assert_equal(env.action_masks()[:, np.add(choice, [0, 18])].all(axis=1), allowed)


def test_an_agent_cannot_tell_apart_states_that_look_the_same():
    chosen = with_features([[0], [2], [1], [0]])
    agent, tables = train(chosen, settings=SHORT), Tables(chosen)
    states = tables.batch()
    alike = states._replace(wear=np.where(states.wear == 3, 0, states.wear))
    np.testing.assert_equal(
        agent(states).rates[states.wear < 2], agent(alike).rates[states.wear < 2]
    )
    assert not agent.symmetric
    assert evaluate(chosen, agent).cost == pytest.approx(tables.cost_of(agent))


def test_an_agent_runs_on_other_costs_but_not_on_other_tables():
    agent, other = train(STATION, settings=SHORT), STATION.replace(target=1, discount=0.8)
    cost = evaluate(other, agent.for_problem(other)).cost
    assert cost == pytest.approx(Tables(other).cost_of(agent))
    with pytest.raises(InputError, match="other numbers of states"):
        agent.for_problem(STATION.replace(kinds=station()["kinds"][::-1]))


def test_a_life_does_not_depend_on_how_states_are_numbered():
    moves = np.array([[0.9, 0.1, 0], [0, 0.8, 0.2], [0, 0, 1]])
    for order in ([0, 1, 2], [2, 0, 1]):
        chosen = problem("custom", kinds=[{"transitions": moves[order][:, order]}])
        assert settling_time(chosen.system.unit.wear) == 15


@pytest.mark.parametrize("chosen", [STATION, problem("load-sharing"), problem("parallel")])
def test_training_optimises_the_problems_own_discounted_cost(chosen):
    env, _ = started(chosen.replace(discount=0.75))
    assert (env.discount, env._charges_waiting) == (0.75, False)


@pytest.mark.parametrize("name", ["fleet", "set-ppo"])
def test_agents_for_fleets_refuse_tables_and_discounts(name):
    with pytest.raises(InputError, match=f"{name} is for .* not for this custom. Use ppo"):
        train(STATION, name)
    with pytest.raises(InputError, match=f"{name} is for .* without a discount.* Use ppo"):
        train(problem("parallel", discount=0.9), name)
