"""The cost of a policy by simulation, and sample paths."""

from .averages import default_steps, require_availability, simulate, simulate_runs
from .discounted import discounted_batches
from .estimate import ENOUGH_SIGHTINGS, Estimate, half_width, summarise
from .runs import PolicyRuns, Runs, SamplePath, runs_of, sample_path
