"""The wrapper and the network parts change how fast agents learn, and only as documented."""

import numpy as np
import pytest
import torch
from sb3_contrib.common.maskable.distributions import MaskableMultiCategoricalDistribution

from cbmp_agents._trained.record import Record
from cbmp_agents._trained.settings import settings_for
from cbmp_agents._training.env import TrainingEnv, cost_scale
from cbmp_agents._training.heads import Categoricals
from cbmp_gym import problem


def started(chosen):
    settings = settings_for(chosen, "ppo", {"copies": 64, "batch_size": 64})
    env = TrainingEnv(Record(chosen, "ppo", 0, settings))
    env.seed(0)
    env.reset()
    return env


def random_actions(env, random):
    return random.integers(0, env.action_space.nvec, (env.num_envs, len(env.action_space.nvec)))


@pytest.mark.parametrize("name", ["cbmp", "load-sharing", "parallel"])
def test_shaping_changes_the_return_only_by_terms_of_the_two_end_states(name, monkeypatch):
    env, random, true_rewards = started(problem(name)), np.random.default_rng(0), []
    step = env.core.step

    def recorded(*arguments):
        outcome = step(*arguments)
        true_rewards.append(outcome[1] / cost_scale(env.problem.system))
        return outcome

    monkeypatch.setattr(env.core, "step", recorded)
    monkeypatch.setattr(env, "_charge_waiting", lambda *_: None)
    first, total = env._potential, 0.0
    for period in range(50):
        centre = env.state_arrays["centre"][0]
        rewards = env.step(random_actions(env, random))[1]
        total += env.discount**period * (rewards + centre - true_rewards[-1])
    np.testing.assert_allclose(total, env.discount**50 * env._potential - first, atol=1e-4)


def test_a_fixed_date_episode_returns_its_true_cost_less_a_constant():
    chosen = problem("single-unit", horizon=4, wear_sd=0, levels=100, rate_steps=2)
    env = started(chosen)
    env.state_arrays["levels"][:] = env.state_arrays["age"][:] = 0
    env._potential = env._current_potential()
    outcomes = [env.step(np.ones((64, 1), int)) for _ in range(4)]
    assert [ended.all() for _, _, ended, _ in outcomes] == [False, False, False, True]
    lost_revenue = 4 * 0.5 * chosen.revenue
    total = sum(rewards for _, rewards, _, _ in outcomes)
    np.testing.assert_allclose(total, -lost_revenue / cost_scale(chosen.system), atol=1e-6)


def test_a_ruinous_penalty_is_capped():
    env = started(problem("load-sharing-redundant"))
    env.state_arrays["levels"][:] = env.problem.levels
    env._potential = env._current_potential()
    np.testing.assert_allclose(env.step(np.zeros((64, 5), int))[1], -env._cap, rtol=1e-3)


@pytest.mark.parametrize(("revenue", "charge"), [(1, 1), (0.25, 0)])
def test_leaving_a_failed_system_is_charged_only_where_running_it_pays(revenue, charge):
    # A life is about 70 periods, and the cost scale is 20.
    env = started(problem("cbmp", revenue=revenue))
    env.state_arrays["levels"][:] = env.problem.levels
    env.state_arrays["countdown"][:] = 0
    env._potential = env._current_potential()
    calls = np.arange(64) % 2
    rewards = env.step(np.column_stack([calls, calls]))[1]
    np.testing.assert_allclose(rewards[calls == 1] - rewards[calls == 0], charge, atol=1e-6)


def test_starts_cover_failed_units_and_pending_visits():
    states = started(problem("load-sharing")).state
    assert (states.wear == 100).any()
    assert set(states.countdown) == {0, 1}
    assert (np.diff(states.wear) >= 0).all()


def test_the_quick_distribution_is_the_librarys():
    sizes, random = [2, 2, 5], np.random.default_rng(0)
    logits = torch.tensor(random.normal(size=(30, 9)), dtype=torch.float32)
    masks = random.random((30, 9)) < 0.7
    masks[:, [0, 2, 4]] = True
    ours = Categoricals(sizes).proba_distribution(logits)
    theirs = MaskableMultiCategoricalDistribution(sizes).proba_distribution(logits)
    ours.apply_masking(masks)
    theirs.apply_masking(masks)
    actions = theirs.mode()
    torch.testing.assert_close(ours.mode(), actions)
    torch.testing.assert_close(ours.log_prob(actions), theirs.log_prob(actions))
    torch.testing.assert_close(ours.entropy(), theirs.entropy())


def test_the_quick_distribution_samples_by_its_chances():
    probabilities = torch.tensor([0.3, 0.7, 0.5, 0.0, 0.1, 0.4])
    with torch.random.fork_rng():
        torch.manual_seed(0)
        drawn = (
            Categoricals([2, 4]).proba_distribution(probabilities.log().repeat(40_000, 1)).sample()
        )
    shares = torch.cat([drawn[:, 0].bincount(), drawn[:, 1].bincount()]) / 40_000
    torch.testing.assert_close(shares, probabilities, atol=0.01, rtol=0)
    assert shares[3] == 0
