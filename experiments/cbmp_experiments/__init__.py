"""The `cbmp` command with its studies, sweeps and plots, and the scoring of benchmark v2."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from cbmp_experiments._benchmark import Score, score

__all__ = ["Score", "score"]


def __getattr__(name: str) -> Any:
    # On demand, because `cbmp --help` must not wait for NumPy.
    if name == "__version__":
        from cbmp_gym import __version__

        return __version__
    if name in __all__:
        from cbmp_experiments import _benchmark

        return getattr(_benchmark, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
