"""Training our agents. Torch loads only once `train` is called."""

from cbmp_agents._training.rounds import require_packages, train
