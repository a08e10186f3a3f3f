"""The cost of a policy by simulation, and sample paths."""

from .averages import default_steps, simulate, simulate_runs
from .estimate import ENOUGH_SIGHTINGS, Estimate, half_width
from .runs import SamplePath, sample_path
