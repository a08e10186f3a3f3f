"""What a run shows of itself: exact gaps, a progress bar, TensorBoard. None reaches the agent."""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from rich import progress as bars
from rich.console import Console

from cbmp_agents._trained import Agent, Progress, Record
from cbmp_exact import ConvergenceError, Evaluation, TooLargeError
from cbmp_exact._evaluation import exact_cost
from cbmp_exact._solver import optimum_within_reach

# Where one evaluation would take longer than about this, the learning curve has no costs.
_EVALUATION_SECONDS = 20.0


def measure(agent: Agent) -> Progress:
    """The agent's point on the learning curve. A failure to evaluate never ends the training."""
    cost = gap = None
    if agent.problem.system.hidden:
        # An agent with memory has no exact cost.
        return Progress(agent.steps, agent.seconds, cost, gap)
    with suppress(TooLargeError, ConvergenceError):
        interval = exact_cost(agent.problem.system, agent, seconds=_EVALUATION_SECONDS)
        cost = float(sum(interval) / 2)
        if best := optimum_within_reach(agent.problem):
            gap = Evaluation(cost, "exact", interval, best.cost, best.lower).gap
    return Progress(agent.steps, agent.seconds, cost, gap)


@contextmanager
def reporter(
    start: Record, progress: bool, tensorboard: Path | None
) -> Iterator[Callable[[Record], None]]:
    """A function to call with the run's record after each round."""
    columns = (
        bars.TextColumn("{task.description}"),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(elapsed_when_finished=True),
        bars.TextColumn("{task.fields[gap]}"),
    )
    bar = bars.Progress(
        *columns, console=Console(stderr=True), redirect_stdout=False, refresh_per_second=2
    )
    title = f"{start.agent} on {start.problem.name}"
    task = bar.add_task(title, total=start.settings.total_steps, completed=start.steps, gap="")
    with ExitStack() as stack:
        if progress:
            stack.enter_context(bar)
        board = None
        if tensorboard:
            from torch.utils.tensorboard import SummaryWriter

            board = stack.enter_context(SummaryWriter(str(tensorboard), purge_step=start.steps + 1))

        def report(run: Record) -> None:
            bar.update(task, completed=run.steps)
            if not run.history or run.history[-1].steps != run.steps:
                return
            latest = run.history[-1]
            if latest.gap is not None:
                bar.update(task, gap=f"gap {latest.gap:z.2%}")
            for name, value in (("cost", latest.cost), ("gap", latest.gap)):
                if board and value is not None:
                    board.add_scalar(f"exact/{name}", value, run.steps)
                    board.flush()

        yield report
