"""The meaning of actions: the target split, masks, and the way to and from a policy."""

import itertools

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy.optimize import brentq

from cbmp_gym import Decisions, InputError, States, problem
from cbmp_gym._engine.dynamics import apply_decisions
from cbmp_gym._engine.encoding import Encoding
from cbmp_gym._system import state_of
from cbmp_gym._system.policy import decide


def states_of(wear, countdown=0, copies=1, demand=0):
    clocks = (np.full(copies, clock) for clock in (countdown, 0, demand))
    return States(np.tile(wear, (copies, 1)), *clocks)


def test_default_spaces():
    assert Encoding(problem("load-sharing").system).action_space.nvec.tolist() == [2, 2, 2, 9, 9]
    assert Encoding(problem("load-sharing").system, "flat", "free").action_space.n == 8 * 21 * 21
    assert Encoding(problem("cbmp").system).action_space.nvec.tolist() == [2, 51]
    assert Encoding(problem("single-unit").system).action_space.n == 101
    assert Encoding(problem("parallel", units=3).system, "continuous").action_space.shape == (3,)


@given(
    failed=st.lists(st.booleans(), min_size=1, max_size=9),
    share=st.floats(0, 1),
    rate_steps=st.integers(1, 20),
    kind=st.sampled_from(["discrete", "continuous"]),
    seed=st.integers(0, 1000),
)
def test_a_split_is_a_common_shift_to_the_target(failed, share, rate_steps, kind, seed):
    units, working = len(failed), ~np.array(failed)
    fleet = problem("load-sharing", units=units, target=share * units, rate_steps=rate_steps)
    encoding = Encoding(fleet.system, kind)
    encoding.action_space.seed(seed)
    action = encoding.action_space.sample()
    rates = encoding.decode(states_of(100.0 * ~working), [action]).rates[0]

    target = fleet.system.target_steps / rate_steps if kind == "discrete" else fleet.target
    lowest, highest = max(0, target - units + 1), min(1, target)
    entries = action[-units:][working].astype(float)
    above = entries / rate_steps if kind == "discrete" else (entries + 1) / 2 * (highest - lowest)
    total = min(target, working.sum())
    shift = brentq(lambda c: np.clip(lowest + above + c, 0, 1).sum() - total, -2, 2)
    assert rates.sum() == pytest.approx(total, abs=1e-9)
    assert not rates[~working].any()
    errors = np.abs(rates[working] - np.clip(lowest + above + shift, 0, 1))
    assert (errors < (1 / rate_steps - 1e-9 if kind == "discrete" else 1e-9)).all()
    assert kind == "continuous" or np.isin(rates, fleet.system.conditions).all()


@pytest.mark.parametrize("kind", ["discrete", "continuous"])
def test_a_huge_fleet_meets_its_target(kind):
    fleet = problem("load-sharing", units=100_000)
    encoding = Encoding(fleet.system, kind)
    encoding.action_space.seed(0)
    rates = encoding.decode(states_of(np.zeros(100_000)), [encoding.action_space.sample()]).rates
    assert rates.sum() == pytest.approx(80_000, abs=1e-6)


def test_every_split_on_target_is_expressible(actions):
    fleet = problem("load-sharing", units=3, rate_steps=5)
    steps = np.array([s for s in itertools.product(range(6), repeat=3) if sum(s) == 12])
    encoding, states = Encoding(fleet.system, actions), states_of([0, 0, 0], copies=len(steps))
    decoded = encoding.decode(states, encoding.encode(states, Decisions(steps / 5)))
    assert_allclose(decoded.rates, steps / 5, atol=1e-7)


def test_the_discrete_split_breaks_ties_by_the_units_order():
    encoding, states = Encoding(problem("load-sharing").system), states_of([0, 0], copies=2)
    rates = encoding.decode(states, [[0, 0, 0, 8, 7], [0, 0, 0, 7, 8]]).rates
    assert rates.tolist() == [[0.85, 0.75], [0.8, 0.8]]


def test_a_unit_renewed_now_takes_its_share():
    encoding, states = Encoding(problem("load-sharing").system), states_of([100, 50], 1, copies=2)
    rates = encoding.decode(states, [[0, 1, 0, 4, 4], [0, 0, 1, 4, 4]]).rates
    assert rates.tolist() == [[0.8, 0.8], [0, 1]]


@pytest.mark.parametrize("production", ["split", "free"])
@pytest.mark.parametrize(
    "small",
    [
        problem("single-unit", rate_steps=2),
        problem("parallel"),
        *(problem("cbmp", rate_steps=2, planning_time=time) for time in (0, 2)),
        *(problem("load-sharing", rate_steps=5, planning_time=time) for time in (0, 2)),
        problem("load-sharing-redundant", units=3, rate_steps=2),
        problem("parallel", units=3, crew=1, corrective_cost=[11, 9, 11]),
        problem("load-sharing", rate_steps=3, capacity=[1, 0.7], demand=[1, 0, 0.4, 2], crew=1),
    ],
)
def test_masks_remove_only_duplicates(small, production):
    flat, discrete = (
        Encoding(small.system, "flat", production),
        Encoding(small.system, "discrete", production),
    )
    every = np.arange(flat.action_space.n)
    entries = np.column_stack(np.unravel_index(every, flat.layout.sizes))
    starts = np.cumsum(flat.layout.sizes) - flat.layout.sizes
    for wear in itertools.product([1, small.failure_level], repeat=small.units):
        for countdown, demand in np.ndindex(small.system.planning_periods + 1, small.system.phases):
            states = states_of(wear, countdown, len(every), demand)
            chosen = decide(small.system, lambda s: flat.decode(s, every), states)
            settled = apply_decisions(small.system, state_of(small.system, states), chosen)
            outcomes = np.column_stack([*settled.state, *settled[1:]])
            allowed = flat.masks(states)[0]
            assert set(map(tuple, outcomes[allowed])) == set(map(tuple, outcomes))
            asked = entries[:, flat.layout.schedules :][:, : flat.layout.maintains].sum(axis=1)
            by_entry = discrete.masks(states)[0][entries + starts].all(axis=1)
            assert_array_equal(by_entry & (asked <= (small.system.visits.crew or 9)), allowed)
            encoded = flat.encode(states, chosen)
            assert allowed[encoded].all()
            assert_array_equal(outcomes[encoded], outcomes)


def test_masks_follow_the_visit():
    encoding = Encoding(problem("load-sharing").system)
    assert encoding.masks(states_of([0, 0]))[0, :6].tolist() == [1, 1, 1, 0, 1, 0]
    assert encoding.masks(states_of([0, 0], 1))[0, :6].tolist() == [1, 0, 1, 1, 1, 1]
    with pytest.raises(InputError, match="no masks"):
        Encoding(problem("cbmp").system, "continuous").masks(states_of([0]))


def test_the_encoding_is_what_the_environment_runs(env_id, actions):
    env = gym.make_vec(env_id, 16, actions=actions)
    worn = np.floor(0.9 * np.resize(env.problem.system.failure_levels, env.problem.units))
    observations, _ = env.reset(seed=0, options={"wear": worn})
    env.action_space.seed(0)
    for _ in range(10):
        states, action = env.seen, env.action_space.sample()
        assert_array_equal(env.core.encoding.observe(states), observations)
        decoded = env.core.encoding.decode(states, action)
        chosen = decide(env.problem.system, lambda _, decoded=decoded: decoded, states)
        settled = apply_decisions(
            env.problem.system, state_of(env.problem.system, env.state), chosen
        )
        observations, rewards, *_ = env.step(action)
        assert_allclose(-rewards, settled.costs.sum(axis=1))
        if env.problem.name not in ("parallel", "inspected"):
            assert_array_equal(env.core.carried_out.rates, settled.rates)


@pytest.mark.parametrize(
    ("production", "rates", "remedy", "nearest"),
    [
        ("split", [0.5, 0.3], "production='free'", [6, 2]),
        ("free", [0.51, 0.34], "actions='continuous'", [10, 7]),
    ],
)
def test_action_for_warns_once_of_what_it_cannot_express(production, rates, remedy, nearest):
    env = gym.make("cbmp/LoadSharing-v0", production=production).unwrapped
    env.reset()
    assert env.action_for(lambda _: Decisions([[1, 0.6]], True)) in env.action_space
    with pytest.warns(UserWarning, match=remedy):
        env.action_for(lambda _: Decisions([rates]))
    assert env.action_for(lambda _: Decisions([rates])).tolist() == [0, 0, 0, *nearest]


def test_states_of_the_wrong_shape_are_refused():
    with pytest.raises(InputError, match=r"\(batch, 2\)"):
        Encoding(problem("load-sharing").system).observe(states_of([0, 0, 0]))


def test_wear_on_the_grid_keeps_its_level_whatever_the_rounding():
    system = problem("load-sharing", failure_level=[0.42, 0.7], levels=3, crew=1).system
    tied = states_of(system.to_wear([1, 1]), countdown=1)
    assert Encoding(system).decode(tied, [[0, 1, 1, 0, 0]]).maintain.tolist() == [[True, False]]
    assert Encoding(system, observation="belief").observe(tied)[0, :8].tolist() == [0, 1, 0, 0] * 2
