"""`cbmp train`: train an agent, save it, and measure its gap."""

from pathlib import Path

import cbmp_agents
from cbmp_exact import evaluate
from . import options
from .evaluation import evaluation_fields, evaluation_keys
from .options import Texts, Topic, option, read_assignments


def run(
    name: str = options.PROBLEM,
    changes: Texts = options.CHANGES,
    agent_name: str = option("--agent NAME", "An agent; `cbmp list` shows them.", "ppo"),
    seed: int = option("--seed", "The same seed gives the same agent.", 0, min=0),
    out: Path | None = option("--out DIR", "The run's folder; default: runs/PROBLEM-AGENT-SEED."),
    steps: int | None = option("--steps", "Environment steps; default: the agent's own.", min=1),
    settings: Texts = option("--setting NAME=VALUE", "Change a training setting. Repeatable."),
    overwrite: bool = option(
        "--overwrite", "Start afresh, replacing any run in the folder.", False
    ),
    tensorboard: bool = option("--tensorboard", "Also log to the folder for TensorBoard.", False),
    as_json: bool = options.JSON,
) -> None:
    """After an interruption, the same command resumes from the last checkpoint."""
    topic = Topic(name, changes)
    problem = topic.problem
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
        topic.print_json(about | run | evaluation_keys(evaluation))
        return
    trained = f"{agent.name}, seed {seed}, {agent.steps:,} steps in {agent.seconds:.0f} s"
    topic.print_fields({"Agent": trained, "Saved": str(out)}, evaluation_fields(evaluation))
