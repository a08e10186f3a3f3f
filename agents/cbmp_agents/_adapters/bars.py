"""Keep a user's agent from calling some methods of its environment, for a while."""

from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from cbmp_gym import InputError

# The methods by which a stepper gives away the true wear, and those that show what may be known.
_TRUTH, _KNOWN = ("states", "observe_truth"), ("seen", "observe")
_READS_HIDDEN_WEAR = partial(
    InputError,
    "The agent reads the true state from its environment, and this problem hides the wear, so it "
    "has no gap. Let it read env.unwrapped.seen, or evaluate it with nothing hidden.",
)


def state_barred(
    steppers: list[Any], error: Callable[[], Exception]
) -> AbstractContextManager[None]:
    return barred(steppers, (*_TRUTH, *_KNOWN), error)


def hidden_wear_barred(steppers: list[Any]) -> AbstractContextManager[None]:
    return barred([each for each in steppers if each.system.hidden], _TRUTH, _READS_HIDDEN_WEAR)


@contextmanager
def barred(
    owners: list[Any], methods: tuple[str, ...], error: Callable[[], Exception]
) -> Iterator[None]:
    def refuse(*_: Any, **__: Any) -> None:
        raise error()

    try:
        for owner in owners:
            vars(owner).update(dict.fromkeys(methods, refuse))
        yield
    finally:
        for owner in owners:
            for name in methods:
                vars(owner).pop(name, None)
