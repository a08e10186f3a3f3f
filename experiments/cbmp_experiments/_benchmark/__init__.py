"""Benchmark v2: its protocol, our entries, and the scoring of anyone's."""

from .entries import ENTRIES, cells, runs_of
from .protocol import chosen_tasks
from .runs import read_runs, write_runs
from .scoring import score
from .table import RUNS_FILE, TABLE_FILE, Score, write_table
