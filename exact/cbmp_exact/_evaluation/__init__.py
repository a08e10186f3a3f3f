"""The cost, statistics and gap of any policy."""

from .action_values import optimal_values, policy_values
from .advantage import Advantages
from .behaviour import Distribution, Statistics, statistics
from .best_known import beside_best, recall_best, remember_best
from .costs import METHODS, evaluate, exact_cost
from .explanation import Explanation, explain
from .fixed_dates import cycle
from .outcomes import outcomes_of
from .probe import ask, block_length
from .result import Evaluation, bracket_text, cost_text, gap_text, reference_name, reference_text
