"""A unit of work and its outcome as plain data, and the subject that a worker makes of it."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import cbmp_agents
import cbmp_exact
import cbmp_gym
from cbmp_agents import AGENTS
from cbmp_experiments._lists import list_text
from cbmp_gym import Policy
from . import agent_files
from .agent_files import Files


class Subject:
    """What a measurement is given: the `cell`, the `problem` to measure on, and the `policy`."""

    def __init__(self, cell: "Cell") -> None:
        self.cell = cell
        self.problem = cell.measured_problem()
        self.training: dict[str, Any] = {}

    @cached_property
    def policy(self) -> Policy:
        """Made on first use, so a measurement that needs none does not pay for one."""
        cell = self.cell
        if cell.files:
            return agent_files.unpack(cell.files).for_problem(self.problem)
        if not cell.trains:
            return cbmp_agents.baseline(cell.assumed_problem(), cell.policy)
        agent = cbmp_agents.train(
            cell.assumed_problem(),
            cell.policy,
            seed=cell.seed,
            steps=cell.steps,
            settings=cell.settings,
        )
        self.training = {
            "steps": agent.steps,
            "seconds": agent.seconds,
            "history": [point._asdict() for point in agent.history],
            "files": agent_files.pack(agent),
        }
        return agent.for_problem(self.problem)


Measure = Callable[[Subject], Mapping[str, Any]]


def evaluation(subject: Subject) -> dict[str, Any]:
    """`cost_and_gap`, the values a baseline was tuned to, and any exact statistics."""
    values = cost_and_gap(subject) | {"tuned": getattr(subject.policy, "tuned", {})}
    if values["method"] == "exact" and not subject.problem.system.hidden:
        try:
            summary = cbmp_exact.statistics(subject.problem, subject.policy).summary()
        except (cbmp_exact.TooLargeError, cbmp_exact.ConvergenceError) as error:
            values["note"] = f"{values['note']} No statistics. {error}".strip()
        else:
            values |= {name: value for name, value in summary.items() if name != "cost"}
    return values


def cost_and_gap(subject: Subject) -> dict[str, Any]:
    """What `cbmp evaluate` reports. Any simulation has one seed, so policies meet the same wear."""
    result = cbmp_exact.evaluate(subject.problem, subject.policy)
    names = ["optimum", "bound", "gap", "difference", "note"]
    if subject.problem.system.hidden or result.best_known is not None:
        names += ["best_known", "gap_at_least"]
    return cost_columns(result) | {name: getattr(result, name) for name in names}


def cost_columns(result: cbmp_exact.Evaluation) -> dict[str, Any]:
    lower, upper = result.interval
    return {"cost": result.cost, "method": result.method, "lower": lower, "upper": upper}


@dataclass(frozen=True)
class Cell:
    """One measurement of one policy on one problem.

    Attributes:
        problem, changes: The problem's name, and the parameters that differ from its defaults.
        policy: A baseline's name, or that of an agent to train. With `files`, only a label.
        seed, steps, settings: For training an agent. Other policies ignore them, so cells that
            differ in nothing else are computed once.
        files: A saved agent, from `pack`. It travels with the cell, as workers share no disk.
        made_for: Further changes, on top of `changes`, that give the problem for which the policy
            is made. It is still measured on the problem without them.
        measure: A module-level function from a `Subject` to a dict of JSON values. Saved results
            know one from outside cbmp-gym only by name, so rename it when its meaning changes.
        options: JSON values for `measure` to read.
        labels: Columns that name the cell in a table. The result does not depend on them.
    """

    problem: str
    changes: Mapping[str, Any] = field(default_factory=dict)
    policy: str = "optimal"
    seed: int = 0
    steps: int | None = None
    settings: Mapping[str, Any] = field(default_factory=dict)
    files: Files = field(default_factory=dict, repr=False)
    made_for: Mapping[str, Any] = field(default_factory=dict)
    measure: Measure = evaluation
    options: Mapping[str, Any] = field(default_factory=dict)
    labels: Mapping[str, Any] = field(default_factory=dict)

    @property
    def trains(self) -> bool:
        return not self.files and self.policy in AGENTS

    def measured_problem(self) -> cbmp_gym.Problem:
        return cbmp_gym.problem(self.problem, **self.changes)

    def assumed_problem(self) -> cbmp_gym.Problem:
        return cbmp_gym.problem(self.problem, **{**self.changes, **self.made_for})

    def __str__(self) -> str:
        def assignments(values: Mapping[str, Any], prefix: str = "") -> list[str]:
            return [
                f"{prefix}{name}={list_text(value) if isinstance(value, list) else value}"
                for name, value in values.items()
            ]

        training = assignments({**self.settings, "seed": self.seed}) if self.trains else []
        policy = [self.policy, *training, *assignments(self.made_for, "made for ")]
        return " ".join([self.problem, *assignments(self.changes), *policy])


@dataclass(frozen=True)
class Result:
    """What came of a cell.

    Attributes:
        key: A digest of everything that the values depend on.
        values: What the cell's `measure` returned; empty if it failed.
        training: For an agent trained in this cell, its `steps`, `seconds`, `history` and `files`.
        error: Why the cell failed, or None.
        reused: Whether an earlier run had saved it.
    """

    cell: Cell
    key: str
    values: Mapping[str, Any] = field(default_factory=dict)
    training: Mapping[str, Any] = field(default_factory=dict, repr=False)
    error: str | None = None
    reused: bool = False
