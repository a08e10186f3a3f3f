"""Benchmark v2: its protocol, our entries, and the scoring of anyone's."""

from .entries import our_entries
from .scoring import score
from .table import Score
