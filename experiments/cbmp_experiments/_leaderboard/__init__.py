"""The leaderboard: fixed sets of training runs on the sweep runner, and their report."""

from cbmp_experiments._leaderboard.report import FILES, write_report
from cbmp_experiments._leaderboard.sets import select
