"""Exact values, advantages and regret, in an environment's own terms."""

from .regret import RecordRegret
from .values import GroundTruth, ground_truth
