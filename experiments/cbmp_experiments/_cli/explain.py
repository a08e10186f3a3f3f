"""`cbmp explain`: where a policy's gap comes from."""

from pathlib import Path
from typing import Any

import cbmp_exact
from cbmp_exact import Explanation, Solution
from cbmp_exact._utils import exact_percent, known
from cbmp_field._words import repairs_text, wear_words
from cbmp_gym import InputError, Problem
from . import options
from .options import Texts, Topic, option, require_writable
from .output import MISSING, number, print_table
from .policies import find_policy


def run(
    name: str = options.PROBLEM,
    policy_name: str = options.POLICY,
    changes: Texts = options.CHANGES,
    top: int = option("--top", "How many of the costliest states to list.", 10, min=0),
    out: Path | None = option("--out FILE", "Also draw a map: .png, .svg or .pdf."),
    as_json: bool = options.JSON,
) -> None:
    topic = Topic(name, changes)
    problem = topic.problem
    problem.system.require_seen("explain")
    if out:
        from cbmp_experiments._plots import excess_figure, file_format, save, set_title

        if problem.system.labelled:
            raise InputError("--out maps losses over wear, which custom has not. Leave it out.")
        file_format(out)
        require_writable(out)
    policy = find_policy(problem, policy_name)
    solution = cbmp_exact.solve(problem, cache=True, progress=True)
    explanation = cbmp_exact.explain(problem, policy, solution=solution, top=top)
    if out:
        figure = excess_figure(problem.system, policy, explanation)
        sums = ", in discounted sums" * problem.system.discounted
        set_title(figure, f"Where {policy_name} loses on {topic.title}{sums}")
        save(figure, out)

    if as_json:
        keys = ("optimum", "difference", "parts", "costliest")
        gap = explanation.difference / solution.cost if solution.lower > 0 else None
        about = {"policy": policy_name, "gap": gap, "out": out}
        topic.print_json(about | {key: getattr(explanation, key) for key in keys})
        return
    _print_explanation(problem, explanation, solution)
    if topic.costs:
        print(f"\nCosts are {topic.costs}.\nThe shares of periods are discounted too.")
    if out:
        print(f"\nSaved {out}")


def _print_explanation(problem: Problem, explanation: Explanation, solution: "Solution") -> None:
    width = solution.upper - solution.lower

    def gap(excess: float) -> str:
        if solution.lower <= 0:
            return MISSING
        ends = [
            (excess + sign * width / 2) / (solution.cost - sign * width / 2) for sign in (-1, 1)
        ]
        return exact_percent(*ends)

    rows = explanation.parts | {"total": explanation.difference}
    print_table(
        ("Decision", "Excess cost", "Gap"),
        ((part, known(excess, width), gap(excess)) for part, excess in rows.items()),
    )
    if explanation.costliest:
        print()
        print_table(
            ("State", "Action", "Optimal action", "Periods", "Excess cost"),
            (
                (
                    _state_text(problem, state),
                    _action_text(problem, state["action"]),
                    _action_text(problem, state["optimal_action"]),
                    f"{number(100 * state['share'], 2)}%",
                    number(state["excess"], 3),
                )
                for state in explanation.costliest
            ),
            left=3,
        )


def _state_text(problem: Problem, state: dict[str, Any]) -> str:
    system, words = problem.system, wear_words(problem.system, state["wear"])
    text = f"wear {' '.join(words)}"
    if system.labelled:
        pairs = zip(system.unit_names, words, strict=True)
        text = ", ".join(f"{name}: " * (system.units > 1) + word for name, word in pairs)
    if any(state.get("outage", ())):
        text += f", out for {' '.join(number(x * problem.period) for x in state['outage'])}"
    if "stock" in state:
        waits = (at + 1 for at, count in enumerate(state["on_order"]) for _ in range(count))
        text += f", {state['stock']} in stock" + "".join(
            f", one in {number(x * problem.period)}" for x in waits
        )
    if "demand" in state:
        text += f", demand {state['demand']}"
    if state["countdown"]:
        wait = (state["countdown"] - 1) * problem.period
        text += f", visit in {number(wait)}" if wait else ", visit now"
    return text + (f", age {number(state['age'] * problem.period)}" if state["age"] else "")


def _action_text(problem: Problem, action: dict[str, Any]) -> str:
    system = problem.system
    units = [str(unit) for unit, renewed in enumerate(action["maintain"], start=1) if renewed]
    words = ["schedule"] * (action["schedule"] and not units)
    if units and system.names_repairs:
        words.append(repairs_text(system, action["maintain"], system.unit_names))
    elif units:
        words.append(f"maintain {' '.join(units)}")
    if action["rates"] is not None:
        words.append(f"run {' '.join(number(rate, 3) for rate in action['rates'])}")
    return ", ".join(words) or "wait"
