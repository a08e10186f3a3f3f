"""A user's agent and environment together, as a `Policy` that tells `evaluate` how to treat it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, cast

import numpy as np

from cbmp_gym import Decisions, InputError, Problem, States
from cbmp_gym._system import Origin, Traits
from cbmp_gym._utils import Floats, require_whole
from .actor import Actor, Team
from .bars import barred, state_barred
from .callable_actor import CallableActor, NotAFunctionError
from .followed import FollowedRuns
from .generators import Generators
from .libraries import is_instance
from .live import LiveRuns, record, try_reward_functions
from .normalisation import doubt_about_normalisation
from .snapshot import Snapshot
from .user_env import UserEnv
from .wrappers import WORKERS, may_change_rewards

# The length of the real run in which a callable is watched before any table is made of it.
_REHEARSED_PERIODS, _REHEARSED_ROWS = 500, 20_000


def _env_of(agent: Any, env: Any) -> UserEnv:
    return UserEnv(agent.get_env() if env is None and _is_model(agent) else env)


def problem_of(agent: Any, env: Any) -> Problem:
    """The one that `evaluate_agent` would measure on."""
    problem: Problem = _env_of(agent, env).cores[0].problem
    return problem


class OutsidePolicy:
    """The arguments are those of `evaluate_agent`.

    Attributes:
        needs_order: Why the agent can only be run through its environment, or None.
        believes: Whether it observes beliefs about hidden wear, which no table can hold.
        is_slow: Whether a simulation makes a Python call for each period of each run.
        doubts: Warnings that belong in the result's note.
        traits: What `evaluate` and `simulate` read, as `plan` sets it.
    """

    def __init__(
        self,
        agent: Any,
        env: Any,
        deterministic: bool = True,
        batched: bool = False,
        probabilities: bool = False,
        memory: bool | None = None,
        seed: int = 0,
    ) -> None:
        self._seed = require_whole("seed", seed, 0)
        if not isinstance(agent, Mapping | list | tuple):
            _require_agent(agent)
        self._env = _env_of(agent, env)
        self.encoding, self.problem = self._env.encoding, self._env.cores[0].problem
        self.believes = self.encoding.system.hidden and self.encoding.sight.believes
        self.doubts: list[str] = []
        if any(map(may_change_rewards, self._env.layers)):
            self.doubts.append(
                "The cost is the problem's own, whatever wrappers do to the rewards."
            )
        self._callables: list[CallableActor] = []
        rng = np.random.default_rng([self._seed, 1])
        members: list[Actor] = []
        for member, spaces in zip(_members(agent, self._env), self._env.spaces, strict=False):
            if _is_model(member):
                members.append(self._model_actor(member, spaces, deterministic, rng))
                continue
            actor = CallableActor(
                member,
                spaces[1],
                [*self._env.given, *self._env.cores],
                rng,
                deterministic=deterministic,
                batched=batched,
                probabilities=probabilities,
                memory=memory,
            )
            self._callables.append(actor)
            members.append(actor)
        self._actor = members[0] if len(members) == 1 else cast(Actor, Team(members))
        self.needs_order: str | None = self._env.obstacle or self._actor.obstacle

    def _model_actor(
        self, model: Any, spaces: Any, deterministic: bool, rng: np.random.Generator
    ) -> Actor:
        from .sb3_actor import ModelActor

        actor = ModelActor(model, spaces, deterministic, rng)
        # PettingZoo's agents have no masks.
        actor.masked &= not self._env.names
        if (doubt := doubt_about_normalisation(model, self._env)) and doubt not in self.doubts:
            warnings.warn(doubt, stacklevel=4)
            self.doubts.append(doubt)
        return actor

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Seed whatever the callables draw from, and afterwards undo all that they changed."""
        with ExitStack() as undo:
            if self._callables:
                snapshots = [Snapshot([self._env.env]), *(x.as_given for x in self._callables)]
                self._generators = Generators(x for each in snapshots for x in each.generators)
                undo.enter_context(self._generators.seeded(np.random.default_rng([self._seed, 2])))
                for actor in self._callables:
                    undo.callback(actor.as_given.restore)
                workers = [layer for layer in self._env.given if is_instance(layer, *WORKERS)]
                undo.enter_context(barred(workers, ("env_method", "get_attr", "call"), _IN_WORKERS))
            yield

    def rehearse(self) -> None:
        """Watch the callables in a real run, so as not to ask one with memory out of order."""
        if not self.needs_order:
            try_reward_functions(self._env, np.random.default_rng([self._seed, 4]))
        if self.needs_order or not self._callables:
            return
        rows = self._env.systems * len(self._env.spaces)
        periods = max(4, min(_REHEARSED_PERIODS, _REHEARSED_ROWS // rows))
        try:
            for actor in self._callables:
                actor.start_rehearsal()
            record(self._env, self._actor, [periods], np.random.default_rng([self._seed, 3]))
            with self._environment_barred():
                for actor in self._callables:
                    actor.end_rehearsal(self._generators)
        except NotAFunctionError as error:
            self.needs_order = error.args[0]
        for actor in self._callables:
            actor.cancel_rehearsal()

    def confirm(self) -> None:
        """Check that being asked in every state has left no mark on the callables' answers."""
        with self._environment_barred():
            for actor in self._callables:
                actor.require_same_answers()

    def plan(self, *, exact_samples: bool, live: bool) -> None:
        """Args:
        exact_samples: Whether to use a model's action probabilities. A callable's always are.
        live: Whether a simulation may run in the user's environment.
        """
        reason, kind = self.needs_order, self._actor.kind
        sampling, hidden = None, self.encoding.system.hidden
        if not reason and self.believes:
            reason = "its beliefs depend on the whole run"
        exact_chances = not (self.believes or self.encoding.system.inspects)
        if not reason and kind != "fixed":
            reason = "its actions are sampled"
            offered = any(actor.kind == "probabilities" for actor in self._callables)
            if kind == "probabilities" and (exact_samples or offered) and exact_chances:
                sampling = self
        remedy = "Use method='simulation'"
        if self._env.obstacle:
            remedy += ", or pass the environment without it and make its change in a callable"
        elif not self.needs_order and exact_chances:
            if kind == "probabilities":
                remedy = "evaluate_agent with method='exact' uses their probabilities"
            elif not self.encoding.layout.continuous:
                remedy += ", or return their probabilities"
        obstacle = reason and f"No table can stand for the agent, because {reason}. {remedy}."
        self.is_slow = bool(self.needs_order) or self._actor.rows == "one"
        # Where it costs little, even a callable that showed no memory follows one run at a time.
        # A lone system with hidden wear steps too slowly for that.
        in_order = self.needs_order or (self.is_slow and self._env.systems == 1 and not hidden)
        runs: Any = partial(LiveRuns, self._env, self._actor) if live and in_order else None
        # Seeded results with nothing hidden keep coming from the user's own environment.
        if (
            runs
            and hidden
            and not (self._env.obstacle or self._callables or isinstance(self._actor, Team))
        ):
            runs, self.is_slow = partial(FollowedRuns, self._env, self._actor), False
        origin = Origin(self.encoding.system, "This agent's environment is")
        self.traits = Traits(origin, obstacle=obstacle, sampling=sampling, runs=runs)

    def __call__(self, states: States, /) -> Decisions:
        observations, masks = self._env.observe(states), self._masks(states)
        with self._environment_barred():
            actions = self._actor.actions(observations, masks)
        return self.encoding.decode(states, self._env.join(actions))

    def action_probabilities(self, states: States) -> Floats:
        observations, masks = self._env.observe(states), self._masks(states)
        with self._environment_barred():
            return self._env.join_probabilities(self._actor.probabilities(observations, masks))

    def _masks(self, states: States) -> Any:
        return self.encoding.masks(states) if self._actor.masked else None

    def _environment_barred(self) -> Any:
        """The environment is not in the state that a table asks about, so nothing may read it."""
        steppers = [core.stepper for core in self._env.cores] if self._callables else []
        return state_barred(steppers, _READS_STATE)


_READS_STATE = partial(NotAFunctionError, "it reads the state from its environment")
_IN_WORKERS = partial(
    InputError,
    "The agent reads from an environment in worker processes, where it cannot be run. "
    "Give it, and pass as env, one that runs in this process.",
)


def _is_model(agent: Any) -> bool:
    return hasattr(agent, "predict") and hasattr(agent, "get_env")


def _require_agent(agent: Any) -> Any:
    if not _is_model(agent) and not callable(agent):
        raise InputError(
            f"Cannot use {agent!r:.60} as an agent. "
            "Pass a Stable-Baselines3 model, or a callable from an observation to an action."
        )
    return agent


def _members(agent: Any, env: UserEnv) -> list[Any]:
    """One agent for all seats, or one for each."""
    if callable(agent) or not isinstance(agent, Mapping | list | tuple):
        return [agent]
    if not env.names:
        raise InputError(
            f"Cannot use {agent!r:.60} as an agent here. Pass one model or callable, or for one "
            "agent for each unit, the PettingZoo parallel_env as env."
        )
    by_name = agent if isinstance(agent, Mapping) else dict(zip(env.names, agent, strict=False))
    if len(agent) != len(env.names) or by_name.keys() != set(env.names):
        raise InputError(
            f"Give one agent for each of {env.names[0]} to {env.names[-1]} and no other, in a "
            "list or in a dict by name, or one agent for all the units to share."
        )
    return [_require_agent(by_name[name]) for name in env.names]
