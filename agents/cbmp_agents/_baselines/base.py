"""What every baseline is: a policy that says what was tuned."""

from dataclasses import dataclass, field

from cbmp_gym import Decisions, Policy, States
from cbmp_gym._system import Traits, require_states, traits_of


@dataclass(frozen=True, eq=False)
class Baseline:
    """A `cbmp_gym.Policy` that `baseline` built.

    Attributes:
        rule: The policy that decides.
        tuned: The values chosen for it, such as {"threshold": 4}; empty if there are none.
    """

    rule: Policy = field(repr=False)
    tuned: dict[str, float | None] = field(default_factory=dict)
    symmetric = True

    @property
    def block_length(self) -> int | None:
        """The periods between maintenance dates that are fixed in advance, if there are any."""
        return getattr(self.rule, "block_length", None)

    @property
    def traits(self) -> Traits:
        return traits_of(self.rule)

    def __call__(self, states: States, /) -> Decisions:
        return self.rule(require_states(states))
