"""The exact method for units that wear by how many work, on counts of units by level."""

from cbmp_exact._counts.chain import LabelledWear, ParallelChain, ParallelMoves, WearMap
from cbmp_exact._counts.thinning import CountWear, _broadcast
