"""The solver's promises: its bracket, its refusals, and running anywhere."""

import multiprocessing
import os
import shutil
import signal
import subprocess
import sys
import textwrap
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats

import cbmp_exact
import cbmp_gym
from cbmp_exact import ConvergenceError, TooLargeError, solve
from cbmp_exact._mdp import iteration
from cbmp_exact._utils import resources
from cbmp_gym import InputError, States, problem
from cbmp_gym._models.catalogue import ENV_IDS

SMALL = problem("load-sharing", levels=20, rate_steps=5)
SMALL_COST = 0.539218


def test_the_iteration_cap_reports_a_true_bracket():
    with pytest.raises(ConvergenceError, match="Raise max_iterations") as refusal:
        solve(SMALL, max_iterations=3)
    assert refusal.value.lower < SMALL_COST < refusal.value.upper
    assert f"{refusal.value.upper:.9g}" in str(refusal.value)


def test_a_tolerance_below_the_rounding_is_refused():
    with pytest.raises(ConvergenceError, match="Raise tolerance"):
        solve(SMALL.replace(shortage_penalty=1e12), tolerance=1e-6)
    assert solve(SMALL.replace(shortage_penalty=1e12), tolerance=0.1).cost > SMALL_COST


def test_the_default_bracket_widens_for_rounding_but_only_so_far():
    # No unit ever fails, so the penalty only adds rounding to the values of failed states.
    certain = SMALL.replace(wear_sd=0)
    solution = solve(certain.replace(shortage_penalty=1e9))
    assert solution.lower <= solve(certain).cost <= solution.upper < 1.001 * solution.lower
    with pytest.raises(ConvergenceError, match="Raise tolerance"):
        solve(certain.replace(shortage_penalty=1e13))


@pytest.mark.parametrize("planning_time", [0, 4])
def test_a_deterministic_cycle(planning_time):
    # Only full rate pays. It wears 10 a period, so the ninth period is the last before failure.
    instance = problem("cbmp", wear_sd=0, idle_wear=10, full_wear=10, revenue=50)
    assert solve(instance.replace(planning_time=planning_time)).cost == pytest.approx(20 / 9)


def test_value_iteration_alone_converges_on_a_periodic_chain(monkeypatch):
    monkeypatch.setattr(iteration.Poisson, "refine", lambda _, h, gain, *a, **k: (h, gain, 1.0))
    instance = problem("parallel", units=1, trials=1, wear_rate=1)
    assert solve(instance).cost == pytest.approx((4 + 5) / 4, abs=1e-6)


@pytest.mark.parametrize(
    "instance",
    [
        problem("load-sharing", wear_sd=0, levels=40),
        problem("load-sharing", wear_sd=0, levels=40, setup_cost=0, target=1.23),
        problem("parallel", units=9, required=4, wear_rate=0.002, downtime_penalty=1e6),
        problem("parallel", units=9, required=7, wear_rate=2, load_sharing=1.5, downtime_penalty=0),
        problem("cbmp", levels=20, full_wear=10, preventive_cost=4e3, corrective_cost=9e3),
        # Each of the rest stalls if one of the solver's shortcuts is never given up.
        problem(
            "parallel",
            units=6,
            required=3,
            failure_level=4,
            wear_rate=1e-5,
            downtime_penalty=1e6,
            setup_cost=0,
            corrective_cost=1e6,
        ),
        problem(
            "load-sharing",
            units=3,
            levels=16,
            rate_steps=17,
            full_wear=40,
            idle_wear=0,
            wear_sd=40,
            preventive_cost=4000,
            corrective_cost=9000,
            surplus_bonus=8,
            shortage_penalty=0,
            target=1.5,
        ),
        problem(
            "load-sharing",
            units=3,
            levels=5,
            rate_steps=16,
            full_wear=40,
            idle_wear=0,
            wear_sd=0,
            wear_exponent=3,
            corrective_cost=1e6,
            planning_time=0,
            setup_cost=0.5,
            shortage_cost=0,
            surplus_bonus=8,
            shortage_penalty=60,
            capacity=[0.7, 1.3, 0.7],
            target=1.35,
            demand=[0.3, 1, 1.2],
        ),
    ],
)
def test_stiff_and_periodic_chains_converge_quickly(instance):
    solution = solve(instance, max_iterations=100)
    cost = cbmp_exact.evaluate(instance, solution.policy, solution=solution).cost
    assert solution.lower - 1e-7 <= cost <= solution.upper + 1e-7


def test_values_are_relative_to_new_and_price_a_failure():
    solution = solve(problem("parallel"))
    values = solution.values(States(np.array([[0, 0], [5, 5], [1, 4], [4, 1]]), 0, 0))
    assert values[:2] == pytest.approx([0, 300 + 4 + 2 * 11], abs=1e-6)
    assert values[2] == values[3]


def test_states_that_do_not_fit_a_solution_are_refused():
    policy = solve(SMALL).policy
    for wear, countdown in [([[0, 0, 0]], [0]), ([[0, np.nan]], [0]), ([[0, 0]], [2])]:
        with pytest.raises(InputError, match="Solve the problem that you run"):
            policy(States(np.array(wear), np.array(countdown), np.zeros(1)))


@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("load-sharing", {"units": 10}),
        ("load-sharing", {"units": 100_000}),
        ("load-sharing", {"levels": 1_000_000}),
        ("load-sharing", {"units": 30, "levels": 1}),
        ("parallel", {"units": 1000}),
        ("single-unit", {"levels": 1_000_000, "horizon": 1_000_000}),
    ],
)
def test_what_cannot_fit_is_refused_by_name(name, changes):
    with pytest.raises(TooLargeError, match="Lower one of these, or simulate") as refusal:
        solve(problem(name, **changes))
    assert "{}={}".format(*next(iter(changes.items()))) in str(refusal.value)


@pytest.mark.parametrize(
    "keywords", [{"tolerance": 0}, {"tolerance": np.nan}, {"max_iterations": 0}]
)
def test_bad_stopping_rules_are_refused(keywords):
    with pytest.raises(InputError, match=next(iter(keywords))):
        solve(SMALL, **keywords)


@pytest.mark.parametrize("actions", ["discrete", "flat", "continuous"])
@pytest.mark.parametrize(
    "instance",
    [
        problem("single-unit"),
        problem("cbmp"),
        problem("load-sharing"),
        # A million is met too rarely for any simulation to average.
        problem("load-sharing-redundant", shortage_penalty=100),
        problem("parallel", units=4, required=3),
    ],
    ids=lambda instance: instance.name,
)
def test_the_optimal_policy_costs_the_optimum_in_the_environment(instance, actions):
    solution, copies = solve(instance, cache=True), 400
    keywords = {"actions": actions, "max_episode_steps": -1}
    if "target" in instance.parameters:
        keywords["production"] = "free"
    envs = gym.make_vec(ENV_IDS[instance.name], copies, **keywords, **instance.parameters)
    envs.reset(seed=0)
    totals, periods = np.zeros(copies), 99 if instance.name == "single-unit" else 300
    for _ in range(periods):
        totals -= envs.step(envs.unwrapped.action_for(solution.policy))[1]
    if instance.name != "single-unit":
        # The values of the last states make up for stopping partway through a cycle.
        totals = (totals + solution.values(envs.unwrapped.state)) / periods
    # Fifteen cases share one 95% interval.
    assert abs(totals.mean() - solution.cost) < stats.norm.isf(0.025 / 15) * stats.sem(totals)
    assert stats.sem(totals) < 0.03 * solution.cost


def test_threads_change_no_digit(monkeypatch):
    cases = [SMALL.replace(units=3, levels=10), problem("parallel", units=12, required=9)]
    alone = [solve(case) for case in cases]
    monkeypatch.setattr(resources, "WORTH_A_THREAD", 0)
    monkeypatch.setattr(resources, "thread_count", lambda: 3)
    for case, expected in zip(cases, alone, strict=True):
        solution = solve(case)
        assert (solution.lower, solution.upper) == (expected.lower, expected.upper)


@pytest.mark.parametrize(
    "start", sorted({"fork", "spawn"} & {*multiprocessing.get_all_start_methods()})
)
@pytest.mark.filterwarnings("ignore:.*fork.*:DeprecationWarning")
def test_workers_solve_after_the_parent_has(start, monkeypatch):
    monkeypatch.setattr(resources, "WORTH_A_THREAD", 0)
    expected = solve(SMALL).cost
    with multiprocessing.get_context(start).Pool(1) as pool:
        assert pool.apply_async(solve, (SMALL,)).get(timeout=300).cost == expected


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX paths")
def test_an_install_with_nowhere_to_write(tmp_path):
    # A file in place of each cache folder stops even the superuser from writing there.
    for package in (cbmp_gym, cbmp_exact):
        copy = tmp_path / package.__name__
        shutil.copytree(Path(package.__file__).parent, copy, ignore=lambda *_: ["__pycache__"])
        (copy / "__pycache__").touch()
    script = """
        import cbmp_exact, cbmp_gym
        solution = cbmp_exact.solve(cbmp_gym.problem("parallel"), cache=True)
        print(cbmp_exact.__file__, round(solution.cost, 2), solution.cached)
    """
    done = subprocess.run(
        [sys.executable, "-W", "error", "-c", textwrap.dedent(script)],
        cwd=tmp_path,
        env={"HOME": f"{os.devnull}/none"},
        capture_output=True,
        text=True,
        check=True,
    )
    assert done.stdout.split() == [str(tmp_path / "cbmp_exact" / "__init__.py"), "2.33", "False"]


@pytest.mark.skipif(os.name != "posix", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_kernel_and_leaves_a_checkpoint(tmp_path):
    # One step of this solve takes minutes, nearly all of it inside single kernel calls.
    script = """
        import signal, sys, warnings
        import cbmp_exact, cbmp_gym
        from cbmp_exact._gamma import rate_search as _rate_search
        signal.signal(signal.SIGINT, signal.default_int_handler)
        warnings.simplefilter("ignore")
        cbmp_exact.solve(cbmp_gym.problem("load-sharing", levels=4))
        search = _rate_search._search
        def announced(*arguments):
            print("searching", flush=True)
            search(*arguments)
        _rate_search._search = announced
        large = cbmp_gym.problem("load-sharing", units=4, levels=50, rate_steps=30)
        cbmp_exact.solve(large.replace(corrective_cost=1), checkpoint=sys.argv[1])
    """
    command = [sys.executable, "-c", textwrap.dedent(script), tmp_path / "checkpoint.npz"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as child:
        try:
            assert b"searching" in child.stdout.readline()
            child.send_signal(signal.SIGINT)
            assert b"KeyboardInterrupt" in child.communicate(timeout=60)[1]
        finally:
            child.kill()
    assert (tmp_path / "checkpoint.npz").exists()
