"""Training our agents. Torch loads only once `train` is called."""

from cbmp_agents._training.rounds import _require_packages, train
