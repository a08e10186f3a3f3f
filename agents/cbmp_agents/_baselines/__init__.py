"""The papers' policies and the rules for fleets."""

from .base import Baseline
from .catalogue import all_names, baseline, baseline_names
from .load_sharing import common_rate_steps
from .single_unit import with_wear_margin
from .theory import DeterministicTheory
from .trial import Trial
from .tuning import cheapest
