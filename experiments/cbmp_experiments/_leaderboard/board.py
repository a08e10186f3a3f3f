"""A set of runs, the cells that it makes, and what each of them measures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import cbmp_gym
from cbmp_experiments._sweep import Cell, Result, Trial, cost_and_gap


@dataclass(frozen=True)
class Case:
    """A problem, perhaps a named variant of it, and the papers' policies to show beside it."""

    problem: str
    variant: str = ""
    changes: Mapping[str, float] = field(default_factory=dict)
    baselines: tuple[str, ...] = ()

    @property
    def title(self) -> str:
        return f"{self.problem}, {self.variant}" if self.variant else self.problem

    def runs(self, results: Sequence[Result], policy: str) -> list[Result]:
        wanted = (self.problem, self.changes, policy)
        return [r for r in results if (r.cell.problem, r.cell.changes, r.cell.policy) == wanted]


@dataclass(frozen=True)
class Board:
    """Every case x agent x seed. `steps` replaces the agents' own, for a trial run."""

    name: str
    cases: tuple[Case, ...]
    agents: tuple[str, ...]
    seeds: tuple[int, ...]
    steps: int | None = None

    def cells(self) -> list[Cell]:
        """Agent by agent, so that a run cut short has whole agents; then the baselines."""
        trained = [
            Cell(case.problem, case.changes, agent, seed, self.steps, measure=exact_and_simulated)
            for agent in self.agents
            for case in self.cases
            for seed in self.seeds
        ]
        return trained + [
            Cell(case.problem, case.changes, baseline, measure=exact_and_simulated)
            for case in self.cases
            for baseline in case.baselines
        ]


def exact_and_simulated(trial: Trial) -> dict[str, Any]:
    """The exact cost, and beside it what a study without exact evaluation would have reported."""
    estimate = cbmp_gym.simulate(trial.problem, trial.policy)
    return cost_and_gap(trial) | {
        "simulated_cost": estimate.cost,
        "simulated_lower": estimate.interval[0],
        "simulated_upper": estimate.interval[1],
        "simulated_reliable": estimate.reliable,
    }
