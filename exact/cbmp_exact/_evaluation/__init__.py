"""The cost, statistics and gap of any policy."""

from cbmp_exact._evaluation.advantage import Advantages
from cbmp_exact._evaluation.behaviour import Distribution, Statistics, statistics
from cbmp_exact._evaluation.costs import METHODS, evaluate, exact_cost
from cbmp_exact._evaluation.explanation import Explanation, explain
from cbmp_exact._evaluation.fixed_dates import cycle, spread_wear
from cbmp_exact._evaluation.probe import ask, block_length
from cbmp_exact._evaluation.result import Evaluation, cost_text, gap_text, reference_text
