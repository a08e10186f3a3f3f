"""What `make hidden` runs: the brackets, baselines and agents of docs/hidden-wear.md."""
