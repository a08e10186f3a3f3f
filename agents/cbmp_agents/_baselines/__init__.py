"""The papers' policies and the rules for fleets."""

from cbmp_agents._baselines.base import Baseline
from cbmp_agents._baselines.catalogue import baseline, baseline_names
from cbmp_agents._baselines.load_sharing import common_rate_steps
from cbmp_agents._baselines.single_unit import with_wear_margin
from cbmp_agents._baselines.theory import DeterministicTheory
from cbmp_agents._baselines.trial import Trial
from cbmp_agents._baselines.tuning import cheapest
