"""The `cbmp` command, with its studies, sweeps, plots and benchmarks."""


def __getattr__(name: str) -> str:
    # On demand, because `cbmp --help` must not wait for NumPy.
    if name == "__version__":
        from cbmp_gym import __version__

        return __version__
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
