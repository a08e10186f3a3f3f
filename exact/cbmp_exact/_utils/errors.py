"""What the exact methods raise."""

from cbmp_gym import InputError


class TooLargeError(InputError):
    """The problem is beyond exact methods on this machine."""


class NotTabularError(InputError):
    """The policy is not a function of the state alone."""


class ConvergenceError(RuntimeError):
    """The bracket did not close. The true cost still lies from `lower` to `upper`."""

    def __init__(self, message: str, lower: float, upper: float) -> None:
        super().__init__(message, lower, upper)
        self.lower, self.upper = lower, upper

    def __str__(self) -> str:
        return str(self.args[0])
