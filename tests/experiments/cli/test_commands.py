"""The commands' results, against the papers' figures and the Python API."""

import json
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import cbmp_agents
import cbmp_exact
import cbmp_gym
from cbmp_exact._utils.digits import outwards
from cbmp_experiments._cli import evaluation as evaluation_module
from cbmp_experiments._cli import options as options_module
from cbmp_experiments._cli import output
from cbmp_experiments._cli.demo import demo
from command_line import json_of, refusal_of, run, text_of

SMALL = "load-sharing --set levels=20 --set rate_steps=5"
SHORT = "--steps 512 --setting copies=8 --setting batch_size=64 --setting evaluations=1"


def small(**changes):
    return cbmp_gym.problem("load-sharing", **{"levels": 20, "rate_steps": 5} | changes)


@pytest.fixture(autouse=True)
def _own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("COLUMNS", "80")


@pytest.fixture(scope="module")
def trained(tmp_path_factory):
    folder = tmp_path_factory.mktemp("runs") / "[bold]agent"
    out = shlex.quote(str(folder))
    return out, json_of(f"train {SMALL} --agent ppo --seed 3 --out {out} {SHORT}")


def test_list_gives_names_that_work():
    listed = json_of("list")
    sharing = listed["problems"]["load-sharing"]
    assert len(listed["problems"]) == 7
    assert sharing["environment"] == "cbmp/LoadSharing-v0"
    assert sharing["policies"][:2] == ["optimal", "equal-load"]
    assert cbmp_gym.problem("load-sharing", **sharing["parameters"]).target == 1.6
    assert "ppo" in listed["agents"]
    assert "trials=none" in text_of("list")
    assert "target=4," in text_of("list load-sharing --set units=5")


@pytest.mark.parametrize(
    ("changes", "published"),
    [
        ("", 2.33),
        ("--set units=3 --set load-sharing=1.5", 0.84),
        ("--set trials=2", 1.98),
        ("--set trials=2 --set trials=none", 2.33),
    ],
)
def test_solve_meets_the_parallel_paper(changes, published):
    solved = json_of(f"solve parallel {changes}")
    assert solved["cost"] == pytest.approx(published, abs=0.006)
    assert solved["lower"] <= solved["cost"] <= solved["upper"] <= solved["lower"] + 1e-6


def test_solve_says_when_it_read_the_cache():
    line = "solve parallel --set setup_cost=4.321"
    assert not json_of(f"{line} --no-cache")["cached"]
    first, second = json_of(line), json_of(line)
    assert not first["cached"]
    assert second == first | {"cached": True}
    assert "read from the cache" in text_of(line)
    assert "cache" not in text_of(f"{line} --no-cache")


def test_the_printed_bracket_is_rounded_outwards():
    assert outwards(0.1239, 0.1241, -3) == ("0.123", "0.125")
    assert outwards(-0.1241, -0.1239, -3) == ("-0.125", "-0.123")


def test_a_capped_solve_fails_with_its_bracket_and_resumes():
    line = f"solve {SMALL} --no-cache --checkpoint state.npz"
    capped = run(f"{line} --max-iterations 2 --json")
    lower, upper = map(float, re.search(r"from (\S+) to (\S+),", capped.err).groups())
    assert (capped.code, capped.out) == (1, "")
    assert Path("state.npz").exists()
    assert lower < json_of(line)["cost"] < upper
    assert not Path("state.npz").exists()


def test_ctrl_c_ends_quietly(monkeypatch):
    def interrupted(*_, **__):
        raise KeyboardInterrupt

    monkeypatch.setattr(cbmp_exact, "solve", interrupted)
    assert run("solve parallel --json") == (130, "", "")


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("solve paralel", "Did you mean 'parallel'?"),
        ("solve parallel --set unit=3", "Did you mean 'units'?"),
        ("solve parallel --set units", "--set name=value"),
        ("solve parallel --set units=[red]", "'[red]'"),
        ("solve parallel --set setup_cost=nan", "setup_cost cannot be nan"),
        ("solve parallel --tolerance 0", "tolerance cannot be 0"),
        ("solve load-sharing --set units=9", "units=9"),
        ("list --set units=3", "--set needs a problem"),
        ("evaluate parallel --policy treshold", "Did you mean 'threshold'?"),
        ("evaluate parallel --policy optimal --method exakt", "Did you mean 'exact'?"),
        ("evaluate parallel --policy .", "holds no agent.json"),
        ("evaluate parallel --policy . --made-for wear_rate=1", "is a saved one"),
        ("evaluate cbmp --policy cbm --made-for planning_time=0", "not planning_time=4"),
        ("train parallel --agent pppo", "Did you mean 'ppo'?"),
        ("train parallel --setting learning-rat=1", "Did you mean 'learning_rate'?"),
        ("plot parallel --kind map", "Choose from: policy, distribution, path"),
        ("plot parallel --out map.jpg", ".png, .svg or .pdf"),
        ("plot parallel --others 2", "no other units"),
        ("plot parallel --set units=3 --others 6", "from 0 to failure_level (5)"),
        ("plot parallel --set units=3 --others 2 --kind path", "policy maps only"),
    ],
)
def test_bad_input_gets_one_message_and_writes_nothing(line, message):
    assert message in refusal_of(f"{line} --json")
    assert not list(Path().iterdir())


@pytest.mark.parametrize("command", ["solve {} --out", "solve {} --checkpoint", "plot {} --out"])
@pytest.mark.parametrize("path", ["file/inside.png", "folder.png"])
def test_an_unwritable_path_is_refused_before_the_work(command, path):
    Path("file").touch()
    Path("folder.png").mkdir()
    too_large_to_solve = "load-sharing --set units=9"
    assert f"Cannot write {path}" in refusal_of(f"{command.format(too_large_to_solve)} {path}")


def test_evaluate_gives_the_exact_gap():
    result = json_of("evaluate parallel --policy threshold")
    assert result["method"] == "exact"
    assert result["cost"] == pytest.approx(2.52, abs=0.02)
    assert result["gap"] == pytest.approx(result["cost"] / result["optimum"] - 1)
    assert result["bound"] <= result["optimum"]
    assert result["tuned"] == {"threshold": 4}
    assert f"{result['gap']:.2%}" in text_of("evaluate parallel --policy threshold")


def test_simulation_takes_the_seed_and_the_steps():
    line = "evaluate parallel --policy optimal --method simulation --seed 5 --steps 50000"
    problem = cbmp_gym.problem("parallel")
    expected = cbmp_gym.simulate(problem, cbmp_exact.solve(problem).policy, seed=5, steps=50_000)
    result = json_of(line)
    assert (result["method"], result["interval"]) == ("simulation", list(expected.interval))
    assert "simulation, 95% interval" in text_of(line)


def test_a_reference_that_is_not_positive_gives_a_difference():
    line = f"evaluate {SMALL} --set surplus_bonus=10 --policy equal-load"
    result = json_of(line)
    assert result["optimum"] < 0
    assert result["gap"] is None
    assert result["difference"] == pytest.approx(result["cost"] - result["optimum"])
    shown = re.search(r"Difference +(\S+)", text_of(line))[1]
    assert float(shown) == pytest.approx(result["difference"], abs=1e-4)


def test_a_gap_against_a_bound_says_at_most():
    evaluation = cbmp_exact.Evaluation(2.2, "exact", (2.2, 2.2), None, 2.0, "Why.")
    assert evaluation_module.evaluation_fields(evaluation) == {
        "Cost": "2.2 (exact)",
        "Bound": "2",
        "Gap": "at most 10.00%",
        "Note": "Why.",
    }


def test_made_for_builds_the_policy_elsewhere_and_runs_it_here():
    made = json_of("evaluate parallel --policy optimal --made-for load_sharing=0")
    named = json_of("evaluate parallel --policy ignore-load-sharing")
    assert made["cost"] == pytest.approx(named["cost"], abs=1e-6)
    assert made["gap"] > 0.001
    assert made["made_for"] == {"load_sharing": 0}


def test_a_solution_from_a_coarser_grid_is_evaluated_exactly():
    # The target takes unequal rates, which the coarse table hands to units that it sees as tied.
    coarse = cbmp_exact.solve(small(levels=10, target=1.4))
    coarse.save("coarse.npz")

    def worn_unit_second(states):
        swap = states.wear[:, :1] > states.wear[:, 1:]
        chosen = coarse.policy(states._replace(wear=np.sort(states.wear)))
        rates, maintain = (np.where(swap, x[:, ::-1], x) for x in (chosen.rates, chosen.maintain))
        return cbmp_gym.Decisions(rates, chosen.schedule, maintain)

    expected = cbmp_exact.evaluate(small(target=1.4), worn_unit_second).cost
    result = json_of(f"evaluate {SMALL} --set target=1.4 --policy coarse.npz")
    assert (result["method"], result["cost"]) == ("exact", pytest.approx(expected, abs=1e-6))


def test_a_saved_solution_is_a_policy_for_its_own_model():
    solved = json_of("solve parallel --out new/best.npz")
    line = "evaluate parallel --policy new/best.npz"
    assert json_of(line)["cost"] == pytest.approx(solved["cost"], abs=1e-6)
    assert run(line).err == ""
    assert "setup_cost=4, and runs here with setup_cost=8" in run(f"{line} --set setup_cost=8").err
    assert "units=2" in refusal_of(f"{line} --set units=3")
    assert "not load-sharing" in refusal_of(f"evaluate {SMALL} --policy new/best.npz")


def test_train_reports_what_evaluate_does(trained):
    folder, reported = trained
    evaluated = json_of(f"evaluate {SMALL} --policy {folder}")
    assert evaluated.items() <= reported.items()
    agent = cbmp_agents.Agent.load(reported["out"])
    assert (agent.seed, agent.steps, agent.settings["copies"]) == (3, reported["steps"], 8)
    assert reported["cost"] == cbmp_exact.evaluate(small(), agent).cost


def test_train_overwrites_only_when_asked():
    line = f"train parallel {SHORT}"
    first = json_of(line)
    assert first["out"] == str(Path("runs/parallel-ppo-0"))
    assert "already holds a finished run" in refusal_of(line)
    assert f"{first['cost']:.6g} (exact)" in text_of(f"{line} --overwrite")


def test_an_agent_is_evaluated_on_the_problem_given(trained):
    folder, reported = trained
    result = run(f"evaluate {SMALL} --set setup_cost=9 --policy {folder} --json")
    expected = cbmp_exact.evaluate(small(setup_cost=9), cbmp_agents.Agent.load(reported["out"]))
    assert json.loads(result.out)["gap"] == expected.gap
    assert "trained on load-sharing with setup_cost=3" in result.err
    assert "not parallel" in refusal_of(f"evaluate parallel --policy {folder}")


def test_compare_has_every_policy_with_its_statistics(trained):
    folder, reported = trained
    compared = json_of(f"compare {SMALL} --policy {folder} --policy optimal")["policies"]
    assert list(compared) == [
        *cbmp_agents.baseline_names(small()),
        "run-to-failure",
        "calendar",
        reported["out"],
    ]
    assert compared.pop("calendar")["method"] == "simulation"
    assert compared[reported["out"]]["cost"] == reported["cost"]
    for result in compared.values():
        assert sum(result["statistics"]["terms"].values()) == pytest.approx(result["cost"], 1e-5)
        assert result["gap"] > -1e-5


def test_compare_fits_eighty_columns_and_loses_no_figure():
    line = "compare single-unit --set levels=40 --set rate_steps=5 --set period=11"
    text = text_of(line)
    assert max(map(len, text.splitlines())) <= 80
    for name, result in json_of(line)["policies"].items():
        assert re.search(rf"{name} +{result['cost']:.6g} ", text)
        assert f" {result['statistics']['cost_sd']:.4g}" in text


def test_compare_goes_on_without_policies_that_are_out_of_reach(monkeypatch):
    for module in ("cbmp_exact._evaluation.costs", "cbmp_experiments._cli.compare"):
        monkeypatch.setattr(f"{module}.optimum_within_reach", lambda *_, **__: None)
    compared = json_of("compare parallel --method simulation --steps 20000")
    threshold = compared["policies"]["threshold"]
    assert list(compared["skipped"]) == ["optimal"]
    assert threshold["statistics"] is threshold["optimum"] is None
    assert threshold["cost"] == pytest.approx(2.52, abs=0.2)
    assert threshold["gap"] == pytest.approx(threshold["cost"] / threshold["bound"] - 1)
    text = text_of("compare parallel --method simulation --steps 20000")
    assert re.search(r"threshold +\S+ +about \S+% to \S+% +simulation", text)
    assert f"Measured against the optimum, {int(threshold['bound'] * 1e4) / 1e4} to " in text


@pytest.mark.parametrize(
    ("options", "path", "signature"),
    [
        ("", "parallel-policy.png", b"\x89PNG"),
        ("--kind distribution --out new/a.SVG", "new/a.SVG", b"Share of periods"),
        ("--kind path --policy threshold --out a.pdf", "a.pdf", b"%PDF"),
        ("--set units=3 --others 5 --out a.svg", "a.svg", b"unit 3 failed"),
    ],
)
def test_plot_writes_one_file(options, path, signature):
    assert Path(json_of(f"plot parallel {options}")["out"]) == Path(path)
    assert [file for file in Path().rglob("*") if file.is_file()] == [Path(path)]
    assert signature in Path(path).read_bytes()


def test_the_demo_can_run_twice(capsys):
    for _ in range(2):
        demo(small(), Path("demo"), steps=1)
    table = capsys.readouterr().out
    policies = {name: cbmp_agents.baseline(small(), name) for name in ("optimal", "equal-load")}
    for name, policy in (policies | {"ppo": cbmp_agents.Agent.load("demo/agent")}).items():
        assert re.search(rf"{name} +{cbmp_exact.evaluate(small(), policy).cost:.6g} ", table)
    assert Path("demo/policies.png").read_bytes().startswith(b"\x89PNG")


def test_values_are_read_by_their_spelling():
    given = ["a=3", "b = 1e-3", "c=None", "d=true", "e=[1, 2]", "f-g=x=y"]
    expected = {"a": 3, "b": 0.001, "c": None, "d": True, "e": [1, 2], "f_g": "x=y"}
    assert options_module.read_assignments("--set", given) == expected


def test_output_keeps_text_as_text_and_json_strict(capsys):
    output.print_table(["[/x]"], [["[bold]:smile:"]])
    assert capsys.readouterr().out.split()[::2] == ["[/x]", "[bold]:smile:"]
    output.print_json({"a": (np.nan, np.float32(0.5)), "b": np.array([np.inf])})
    assert capsys.readouterr().out == '{"a": [null, 0.5], "b": [null]}\n'


def _process(*arguments):
    """The finished process, with its lines on standard error apart from the packages imported."""
    command = [sys.executable, "-X", "importtime", "-m", "cbmp_experiments", *arguments]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    lines = done.stderr.splitlines()
    imports = [line for line in lines if line.startswith("import time:")]
    packages = {line.split("|")[-1].strip().split(".")[0] for line in imports}
    return done.stdout, [line for line in lines if not line.startswith("import time:")], packages


def test_help_imports_nothing_heavy():
    out, _, packages = _process("--help")
    assert "evaluate" in out
    assert "typer" in packages
    assert not packages & {"numpy", "pydantic", "cbmp_gym"}


def test_solve_keeps_its_streams_apart_and_loads_no_torch_or_matplotlib():
    out, err, packages = _process(*f"solve {SMALL} --json".split())
    assert json.loads(out)["cost"] == pytest.approx(cbmp_exact.solve(small()).cost, abs=1e-6)
    (warning,) = (line for line in err if not line.startswith("Step"))
    assert warning.startswith("Warning: With levels=20")
    assert "numba" in packages
    assert not packages & {"torch", "matplotlib"}
