"""Training our agents. Torch loads only once `train` is called."""

from .rounds import require_packages, train
