"""A user's agent and environment together, as a `Policy` that tells `evaluate` how to treat it."""

import warnings
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import partial
from typing import Any, NoReturn, cast

import numpy as np

from cbmp_gym import Decisions, InputError, Problem, States
from cbmp_gym._system import Origin, Traits
from cbmp_gym._utils import Floats, require_whole
from .actor import Actor, Team
from .callable_actor import CallableActor, NotMarkovError
from .generators import Generators
from .normalisation import check_normalisation
from .rollouts import roll_out, try_reward_functions
from .runs import RecordedRuns, RecurrentRuns
from .snapshot import ObjectSnapshot
from .user_env import UserEnv, overridden
from .wrappers import may_change_rewards

# The length of the real run in which a callable is watched before any table is made of it.
_TRIAL_PERIODS, _TRIAL_ROWS = 500, 20_000


def problem_of(agent: Any, env: Any) -> Problem:
    """The problem that `evaluate_agent` would measure on."""
    return cast(Problem, _env_of(agent, env).problem)


class AgentPolicy:
    """An agent in its environment. The arguments are those of `evaluate_agent`.

    Attributes:
        not_markov: Why the agent can only be run through its environment, in order, or None.
        believes: Whether it observes beliefs about hidden wear, which no table can hold.
        is_slow: Whether a simulation makes a Python call for each period of each run.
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
        self._env = env = _env_of(agent, env)
        self.problem, self.encoding = env.problem, env.encoding
        self.believes = env.problem.system.hidden and env.encoding.observer.believes
        self._warnings: list[str] = []
        rng, actors = self._rng(1), list[Actor]()
        apart, settings = env.given + env.cores, (deterministic, batched, probabilities, memory)
        for member, spaces in zip(_members(agent, env), env.spaces, strict=False):
            if not _is_model(member):
                actors.append(CallableActor(member, spaces[1], apart, rng, *settings))
                continue
            from .sb3_actor import ModelActor

            actors.append(ModelActor(member, spaces, deterministic, rng))
            if (warning := check_normalisation(member, env)) and warning not in self._warnings:
                warnings.warn(warning, stacklevel=3)
                self._warnings.append(warning)
        for actor in actors:
            # PettingZoo's agents have no masks.
            actor.masked &= not env.names
        self._callables = [actor for actor in actors if isinstance(actor, CallableActor)]
        self._actor = actors[0] if len(actors) == 1 else cast(Actor, Team(actors))
        self.not_markov: str | None = env.obstacle or self._actor.obstacle

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self._seed, stream])

    def notes(self) -> list[str]:
        notes = self._warnings.copy()
        if any(map(may_change_rewards, self._env.layers)):
            notes.append("The cost is the problem's own, whatever wrappers do to the rewards.")
        if self._env.overruled:
            notes.append("Runs start new and keep their wear, whatever a wrapper's resets ask for.")
        return notes

    @contextmanager
    def borrowed(self) -> Iterator[None]:
        """Seed whatever the callables draw from, and afterwards undo all that they changed."""
        env, saved = self._env, [actor.as_given for actor in self._callables]
        with ExitStack() as undo:
            if saved:
                reached = [ObjectSnapshot(env.env), *saved]
                self._generators = Generators(x for each in reached for x in each.generators)
                undo.enter_context(self._generators.seeded(self._rng(2)))
                for snapshot in saved:
                    undo.callback(snapshot.restore)
                calls = [
                    (x, name) for x in env.workers for name in ("env_method", "get_attr", "call")
                ]
                undo.enter_context(overridden((*x, _refuse_workers) for x in calls if hasattr(*x)))
            yield

    def run_trial(self) -> None:
        """Watch the callables in a real run, so as not to ask one with memory out of order."""
        if self.not_markov:
            return
        try_reward_functions(self._env, self._rng(4))
        if not self._callables:
            return
        periods = _TRIAL_ROWS // (self._env.systems * len(self._env.spaces))
        try:
            for actor in self._callables:
                actor.trial = []
            roll_out(self._env, self._actor, [min(max(periods, 4), _TRIAL_PERIODS)], self._rng(3))
            with self._env.on_read(_refuse_state):
                for actor in self._callables:
                    actor.check_trial(self._generators)
        except NotMarkovError as error:
            self.not_markov = error.args[0]
        for actor in self._callables:
            actor.end_trial()

    def confirm(self) -> None:
        """Check that being asked in every state has left no mark on the callables' answers."""
        with self._env.on_read(_refuse_state):
            for actor in self._callables:
                actor.confirm()

    def plan(self, *, exact_samples: bool, live: bool) -> None:
        """Set `traits` and `is_slow`.

        Args:
            exact_samples: Whether to use a model's action probabilities. A callable's always are.
            live: Whether a simulation may run in the user's environment.
        """
        env, system, kind = self._env, self.problem.system, self._actor.kind
        reason, sampling, runs = self.not_markov, None, None
        if not reason and self.believes:
            reason = "its beliefs depend on the whole run"
        can_mix = not (self.believes or system.inspects)
        if not reason and kind != "deterministic":
            reason = "its actions are sampled"
            offered = any(actor.kind == "probabilities" for actor in self._callables)
            if kind == "probabilities" and (exact_samples or offered) and can_mix:
                sampling = self
        remedy = "Use method='simulation'"
        if env.obstacle:
            remedy += ", or pass the environment without it and make its change in a callable"
        elif not self.not_markov and can_mix:
            if kind == "probabilities":
                remedy = "evaluate_agent with method='exact' uses their probabilities"
            elif self.encoding.actions != "continuous":
                remedy += ", or return their probabilities"
        obstacle = reason and f"No table can stand for the agent, because {reason}. {remedy}."
        self.is_slow = bool(self.not_markov) or self._actor.rows == "one"
        # Where it costs little, even a callable that showed no memory sees one run at a time.
        # A lone system with hidden wear steps too slowly for that.
        if live and (self.not_markov or (self.is_slow and env.systems == 1 and not system.hidden)):
            # Seeded results with nothing hidden keep coming from the user's own environment.
            lone_model = not (self._callables or isinstance(self._actor, Team))
            self.is_slow = not (system.hidden and lone_model and not env.obstacle)
            runs = partial(RecordedRuns if self.is_slow else RecurrentRuns, env, self._actor)
        origin = Origin(system, "This agent's environment is")
        self.traits = Traits(origin, obstacle=obstacle, sampling=sampling, runs=runs)

    def __call__(self, states: States, /) -> Decisions:
        return self.encoding.decode(states, self._env.join(self._ask(self._actor.actions, states)))

    def action_probabilities(self, states: States) -> Floats:
        return self._env.join_probabilities(self._ask(self._actor.probabilities, states))

    def _ask(self, question: Any, states: States) -> Any:
        observations = self._env.observe(states)
        masks = self.encoding.masks(states) if self._actor.masked else None
        # The environment is not in the states that we ask about, so nothing may read it.
        with self._env.on_read(_refuse_state):
            return question(observations, masks)


def _refuse_state(truth: bool) -> NoReturn:
    raise NotMarkovError("it reads the state from its environment")


def _refuse_workers(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "The agent reads from an environment in worker processes, where it cannot be run. "
        "Give it, and pass as env, one that runs in this process."
    )


def _env_of(agent: Any, env: Any) -> UserEnv:
    return UserEnv(agent.get_env() if env is None and _is_model(agent) else env)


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
    """One agent for all units, or one for each, as units with unlike actions need."""
    names, actions = env.names, [space for _, space in env.spaces]
    if callable(agent) or not isinstance(agent, Mapping | list | tuple):
        return [agent] * (len(actions) if any(x != actions[0] for x in actions) else 1)
    if not names:
        raise InputError(
            f"Cannot use {agent!r:.60} as an agent here. Pass one model or callable, or for one "
            "agent for each unit, the PettingZoo parallel_env as env."
        )
    by_name = agent if isinstance(agent, Mapping) else dict(zip(names, agent, strict=False))
    if len(agent) != len(names) or by_name.keys() != set(names):
        raise InputError(
            f"Give one agent for each of {names[0]} to {names[-1]} and no other, in a "
            "list or in a dict by name, or one agent for all the units to share."
        )
    return [_require_agent(by_name[name]) for name in names]
