"""Our fixed suites of runs: the leaderboards, and those of `make fleets` and `make hidden`."""

from .fleets import FLEETS
from .hidden import hidden_wear
from .leaderboards import LEADERBOARDS, leaderboard_suite
