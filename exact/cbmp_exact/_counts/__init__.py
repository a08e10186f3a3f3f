"""The exact method for units that wear by how many work, on counts of units by level."""

from cbmp_exact._counts.chain import CountChain
from cbmp_exact._counts.method import CountMethod
from cbmp_exact._counts.thinning import CountWear
