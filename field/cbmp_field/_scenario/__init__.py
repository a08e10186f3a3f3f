"""Scenarios that a fit writes: their notes, their placeholders, and the user's edits."""

from .notes import SOURCES, About, Notes, read_notes, write_fitted
from .plant import complete, lag_per_period
from .start import Start, starting_point
