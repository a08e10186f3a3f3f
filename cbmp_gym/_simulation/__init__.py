"""The cost of a policy by simulation, and sample paths."""

from cbmp_gym._simulation.averages import default_steps, simulate, simulate_runs
from cbmp_gym._simulation.estimate import ENOUGH_SIGHTINGS, Estimate, half_width
from cbmp_gym._simulation.runs import SamplePath, sample_path
