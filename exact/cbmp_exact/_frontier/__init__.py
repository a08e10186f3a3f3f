"""The trade-off between cost and availability, or failures."""

from .point import Frontier, FrontierPoint
from .search import frontier
