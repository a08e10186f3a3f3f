"""`cbmp evaluate`: one policy's cost, and its gap to the optimum."""

from typing import Annotated

import typer

from .evaluation import evaluation_fields, evaluation_keys
from .options import (
    BestKnownOption,
    JsonOption,
    MethodOption,
    ProblemArgument,
    SetOption,
    SimulationSeedOption,
    SimulationStepsOption,
    describe,
    read_assignments,
    read_problem,
    require_method,
    require_whole_lists,
)
from .output import (
    assignments_text,
    discount_fields,
    print_fields,
    print_json,
    problem_keys,
    with_values,
)
from .policies import POLICY_HELP, find_policy, require_best_known


def evaluate(
    name: ProblemArgument,
    policy_name: Annotated[str, typer.Option("--policy", metavar="NAME_OR_DIR", help=POLICY_HELP)],
    changes: SetOption = None,
    made_for: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME=VALUE",
            callback=require_whole_lists,
            help="Build the named policy as if a parameter had this value. Repeatable.",
        ),
    ] = None,
    method: MethodOption = "auto",
    seed: SimulationSeedOption = 0,
    steps: SimulationStepsOption = None,
    best_known: BestKnownOption = False,
    as_json: JsonOption = False,
) -> None:
    """Compute a policy's cost and its gap to the optimum."""
    import cbmp_exact

    problem = read_problem(name, changes)
    require_method(method)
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
        print_json(problem_keys(problem) | about | evaluation_keys(evaluation))
        return
    label = with_values(policy_name, tuned)
    if assumed:
        label += f", made for {assignments_text(assumed)}"
    print_fields(
        {"Problem": describe(name, changes), "Policy": label}
        | discount_fields(problem)
        | evaluation_fields(evaluation)
    )
