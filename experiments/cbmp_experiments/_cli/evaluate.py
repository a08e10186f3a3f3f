"""`cbmp evaluate`: one policy's cost, and its gap to the optimum."""

import cbmp_exact
from cbmp_exact._evaluation import METHODS
from cbmp_gym._utils import require_choice
from . import options
from .evaluation import evaluation_fields, evaluation_keys
from .options import Texts, Topic, option, read_assignments
from .output import assignments_text, with_values
from .policies import find_policy, require_best_known


def run(
    name: str = options.PROBLEM,
    policy_name: str = options.POLICY,
    changes: Texts = options.CHANGES,
    made_for: Texts = option(
        "--made-for NAME=VALUE",
        "Build the named policy as if a parameter had this value. Repeatable.",
    ),
    method: str = options.METHOD,
    seed: int = options.SIMULATION_SEED,
    steps: int | None = options.SIMULATION_STEPS,
    best_known: bool = options.BEST_KNOWN,
    as_json: bool = options.JSON,
) -> None:
    topic = Topic(name, changes)
    problem = topic.problem
    require_choice("method", method, METHODS)
    assumed = read_assignments("--made-for", made_for)
    policy = find_policy(problem, policy_name, assumed)
    if best_known:
        require_best_known(problem)
    evaluation = cbmp_exact.evaluate(
        problem, policy, method=method, seed=seed, steps=steps, progress=True
    )
    tuned = getattr(policy, "tuned", {})
    if as_json:
        about = {"policy": policy_name, "tuned": tuned, "made_for": assumed}
        topic.print_json(about | evaluation_keys(evaluation))
        return
    label = with_values(policy_name, tuned)
    if assumed:
        label += f", made for {assignments_text(assumed)}"
    topic.print_fields({"Policy": label}, evaluation_fields(evaluation))
