"""Draw docs/images/period.png from the step of `load-sharing` that the RL tutorial takes."""

from pathlib import Path

import gymnasium as gym
from matplotlib.axes import Axes
from matplotlib.figure import Figure

PICTURE = Path(__file__).resolve().parents[1] / "docs" / "images" / "period.png"
KEPT, ADDED, FAILURE = "#4c78a8", "#f58518", "#b22222"


def draw_units(axes: Axes, wear: list[float], labels: list[str], title: str, caption: str) -> None:
    units = ["Unit 1", "Unit 2"]
    axes.bar(units, 100, width=0.7, color="#eeeeee")
    axes.bar(units, wear, width=0.7, color=KEPT)
    for unit, label in enumerate(labels):
        axes.text(unit, 104, label, ha="center")
    axes.axhline(100, color=FAILURE, linestyle="--", linewidth=1)
    axes.set_title(title, fontweight="bold", fontsize=11)
    axes.set_xlabel(caption, labelpad=10)
    axes.set_ylim(0, 116)
    axes.set_yticks([0, 50, 100], ["new: 0", "50", "failed: 100"])
    axes.spines[["top", "right", "left"]].set_visible(False)
    axes.tick_params(length=0)


def main() -> None:
    start, renewed = [40.0, 85.0], [40.0, 0.0]
    env = gym.make("cbmp_gym:cbmp/LoadSharing-v0")
    env.reset(seed=0, options={"wear": start, "countdown": 1})
    _, reward, *_ = env.step([0, 0, 1, 0, 8])
    end = env.unwrapped.state.wear.ravel().tolist()

    figure = Figure(figsize=(10, 3.6), layout="constrained")
    panels = figure.subplots(1, 4, sharey=True, gridspec_kw={"wspace": 0.12})
    stages = [
        (
            start,
            [f"wear {wear:g}" for wear in start],
            "1. Observe and schedule",
            "A visit is due now, so no\nother can be scheduled.",
        ),
        (
            renewed,
            ["kept", "renewed"],
            "2. Maintain",
            f"Preventive maintenance\nof unit 2 costs {-reward:g}.",
        ),
        (
            renewed,
            ["rate 0.6", "rate 1.0"],
            "3. Produce",
            "The rates meet the target\nof 1.6, so there is no penalty.",
        ),
        (
            end,
            [f"wear {wear:g}" for wear in end],
            "4. Wear",
            f"Wear grows at random.\nThe reward is \N{MINUS SIGN}{-reward:g}.",
        ),
    ]
    for axes, stage in zip(panels, stages, strict=True):
        draw_units(axes, *stage)
    growth = [after - before for after, before in zip(end, renewed, strict=True)]
    panels[-1].bar([0, 1], growth, bottom=renewed, width=0.7, color=ADDED)
    panels[0].set_ylabel("Wear")
    figure.savefig(PICTURE, dpi=130)


if __name__ == "__main__":
    main()
