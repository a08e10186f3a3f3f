"""`cbmp train`: train an agent, save it, and measure its gap."""

from pathlib import Path
from typing import Annotated

import typer

from .evaluation import evaluation_fields, evaluation_keys
from .options import (
    JsonOption,
    ProblemArgument,
    SetOption,
    describe,
    read_assignments,
    read_problem,
)
from .output import discount_fields, print_fields, print_json, problem_keys


def train(
    name: ProblemArgument,
    changes: SetOption = None,
    agent_name: Annotated[
        str, typer.Option("--agent", metavar="NAME", help="An agent; `cbmp list` shows them.")
    ] = "ppo",
    seed: Annotated[int, typer.Option(min=0, help="The same seed gives the same agent.")] = 0,
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="The run's folder; default: runs/PROBLEM-AGENT-SEED."),
    ] = None,
    steps: Annotated[
        int | None, typer.Option(min=1, help="Environment steps; default: the agent's own.")
    ] = None,
    settings: Annotated[
        list[str] | None,
        typer.Option(
            "--setting", metavar="NAME=VALUE", help="Change a training setting. Repeatable."
        ),
    ] = None,
    overwrite: Annotated[
        bool, typer.Option("--overwrite", help="Start afresh, replacing any run in the folder.")
    ] = False,
    tensorboard: Annotated[
        bool, typer.Option("--tensorboard", help="Also log to the folder for TensorBoard.")
    ] = False,
    as_json: JsonOption = False,
) -> None:
    """Train an agent, save it and compute its gap.

    After an interruption, the same command resumes from the last checkpoint.
    """
    import cbmp_agents
    from cbmp_exact import evaluate

    problem = read_problem(name, changes)
    out = out or Path("runs", f"{problem.name}-{agent_name}-{seed}")
    agent = cbmp_agents.train(
        problem,
        agent_name,
        seed=seed,
        steps=steps,
        out=out,
        settings=read_assignments("--setting", settings),
        overwrite=overwrite,
        tensorboard=tensorboard,
        progress=True,
    )
    evaluation = evaluate(problem, agent, progress=True)
    if as_json:
        run = {"agent": agent.name, "seed": seed, "steps": agent.steps, "seconds": agent.seconds}
        about = {"policy": out, "tuned": {}, "made_for": {}, "out": out}
        print_json(problem_keys(problem) | about | run | evaluation_keys(evaluation))
        return
    trained = f"{agent.name}, seed {seed}, {agent.steps:,} steps in {agent.seconds:.0f} s"
    print_fields(
        {"Problem": describe(name, changes), "Agent": trained, "Saved": str(out)}
        | discount_fields(problem)
        | evaluation_fields(evaluation)
    )
