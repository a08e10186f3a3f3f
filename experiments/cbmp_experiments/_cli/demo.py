"""The whole product in one run: solve `load-sharing`, train PPO on it, and compare the two."""

import sys
from pathlib import Path

import cbmp_agents
import cbmp_exact
import cbmp_gym
from cbmp_exact._evaluation import gap_text
from cbmp_experiments._plots import policy_figure, save, set_title
from cbmp_gym._models import ENV_IDS
from .ending import exit_code
from .evaluation import print_costs
from .output import number, tell

FOLDER = Path("runs", "demo")
STEPS = 4_000_000


def demo(problem: cbmp_gym.Problem, folder: Path = FOLDER, steps: int = STEPS) -> None:
    """Write the agent and a picture under `folder`, replacing those of an earlier demo."""
    tell(f"Solving {problem.name} exactly. The first run also compiles the solver.")
    solution = cbmp_exact.solve(problem, progress=True)
    tell(f"The optimal cost is {number(solution.cost)}, found in {solution.seconds:.2g} s.")

    tell(f"Training Stable-Baselines3 PPO on {ENV_IDS[problem.name]}.")
    agent_folder, picture = folder / "agent", folder / "policies.png"
    agent = cbmp_agents.train(
        problem, "ppo", steps=steps, out=agent_folder, overwrite=True, progress=True
    )

    policies: dict[str, cbmp_gym.Policy] = {
        "optimal": solution.policy,
        "equal-load": cbmp_agents.baseline(problem, "equal-load"),
        "ppo": agent,
    }
    evaluations = {
        name: cbmp_exact.evaluate(problem, policy, solution=solution)
        for name, policy in policies.items()
    }
    print()
    print_costs(evaluations)

    learned = f"ppo, {gap_text(evaluations['ppo'])} above the optimum"
    figure = policy_figure(problem.system, {"optimal": solution.policy, learned: agent})
    set_title(figure, problem.name)
    save(figure, picture)
    print(f"\nSaved the agent in {agent_folder}.")
    print(f"Drew its policy beside the optimal one in {picture}.")


if __name__ == "__main__":
    sys.exit(exit_code(lambda: demo(cbmp_gym.problem("load-sharing"))))
