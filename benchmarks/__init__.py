"""What `make bench` runs: the speed targets, the peers, and how the solver scales."""
