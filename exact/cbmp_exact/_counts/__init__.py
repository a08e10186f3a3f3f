"""The exact method for units that wear by how many work, on counts of units by level."""

from .chain import CountChain
from .method import CountMethod
from .thinning import CountWear, thinning_roundings
