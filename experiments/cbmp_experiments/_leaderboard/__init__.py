"""The leaderboard: fixed sets of training runs on the sweep runner, and their report."""

from .report import FILES, write_report
from .sets import SETS, select
