"""The command lines and problems whose released output is kept in `data`."""

from pathlib import Path

DATA = Path(__file__).parent / "data"
STORED = DATA / "stored"

SMALL = {
    "single-unit": {"levels": 20, "rate_steps": 4, "horizon": 12, "full_wear": 8},
    "cbmp": {"levels": 20, "rate_steps": 4, "full_wear": 8, "planning_time": 2},
    "load-sharing": {"levels": 10, "rate_steps": 5},
    "load-sharing-redundant": {"levels": 10, "rate_steps": 4, "shortage_penalty": 1000},
    "parallel": {"units": 3},
}
UNIT, CBMP, SHARING, REDUNDANT, PARALLEL = (
    " ".join([name, *(f"--set {key}={value}" for key, value in changes.items())])
    for name, changes in SMALL.items()
)
TINY = "--steps 64 --setting copies=8 --setting round_length=4 --setting evaluations=1"
TINY_PPO = f"--agent ppo {TINY} --setting batch_size=32 --setting width=4"

# By folder, under STORED. Every problem is here, since each hashes its own parameters.
FINISHED = {
    "sweep": f"sweep {SHARING} --policy optimal --policy equal-load {TINY_PPO} --seeds 1",
    "sweep-single-unit": f"sweep {UNIT} --policy fixed-rate",
    "sweep-cbmp": f"sweep {CBMP} --policy cbp",
    "sweep-redundant": f"sweep {REDUNDANT}",
    "sweep-parallel": "sweep parallel --vary units=2:3 --policy threshold",
    "reproduce": "reproduce parallel-ignoring",
    "leaderboard": "leaderboard v1 --problem parallel --agent ppo --steps 1",
}
# The default `parallel`, with money in units a billion times as large.
TINY_COSTS = (
    "sweep parallel --set setup_cost=4e-9 --set preventive_cost=5e-9 "
    "--set corrective_cost=11e-9 --set downtime_penalty=300e-9"
)

PLANT = (
    "load-sharing --set levels=10 --set rate_steps=4 --set full_wear=[8,12] "
    "--set capacity=[1,2] --set crew=1 --set demand=[1,0.5]"
)
GAUGE = f"{CBMP} --set reading_sd=10"
INSPECTED = "inspected --set units=2 --set required=1"
# By name, under STORED / "policies".
POLICIES = {
    "plant.npz": f"solve {PLANT}",
    "parallel.npz": "solve parallel --set units=3 --set wear_rate=[0.3,1,0.3] --set crew=1",
    "gauge.npz": f"solve {GAUGE} --tolerance 0.1",
    "inspected.npz": f"solve {INSPECTED} --tolerance 5",
    "fleet": f"train {PLANT} --agent fleet {TINY}",
    "fleet-parallel": f"train {PARALLEL} --agent fleet {TINY}",
    "ppo": f"train {PLANT} {TINY_PPO}",
    "ppo-gauge": f"train {GAUGE} {TINY_PPO}",
}
IDLE_ENTRY = {
    "agents": {"parallel-10": [lambda _: [0] * 10]},
    "name": "idle",
    "track": "stock",
    "tasks": ["parallel-10"],
    "seeds": [0],
}

# Each runs in a copy of STORED that also holds the example log.
ANSWERED = {
    "list": "list",
    "list one": "list load-sharing --set units=5",
    "solve": f"solve {SHARING} --tolerance 1e-6 --max-iterations 500 --out best.npz "
    "--checkpoint solving.npz --no-cache",
    "evaluate": f"evaluate {CBMP} --policy cbm --method exact --made-for wear_sd=2",
    "evaluate simulated": f"evaluate {PARALLEL} --policy threshold --method simulation "
    "--seed 1 --steps 5000",
    "train": f"train {SHARING} {TINY_PPO} --seed 1 --out agent --overwrite",
    "compare": f"compare {PARALLEL} --method auto --seed 1 --steps 5000",
    "compare single-unit": f"compare {UNIT}",
    "compare cbmp": f"compare {CBMP}",
    "explain": f"explain {SHARING} --policy equal-load --top 1 --out losses.svg",
    "advise": f"advise {SHARING} --wear failed,55 --visit-in 0",
    "advise single-unit": f"advise {UNIT} --wear 40 --time 3 --policy fixed-rate",
    "advise parallel": f"advise {PARALLEL} --wear 0 --wear 3,5",
    "plot": f"plot {PARALLEL} --policy threshold --kind policy --others 0 --out map.svg",
    "plot path": f"plot {CBMP} --kind path --periods 10 --seed 1 --out path.svg",
    "fit": "fit readings.csv --unit unit --time day --wear wear --rate load --max-rate 1500 "
    "--failure-level 5 --period 7 --problem load-sharing --set units=3 --out plant.toml "
    "--overwrite --max-dip 0.5 --decimal . --date-order dmy",
    "list task": "list v2/plant-21",
    "solve plant": f"solve {PLANT}",
    "compare plant": f"compare {PLANT}",
    "explain plant": f"explain {PLANT} --policy policies/fleet --top 1",
    "advise plant": f"advise {PLANT} --wear 30,70 --demand 1",
    "evaluate gauge": f"evaluate {GAUGE} --policy policies/gauge.npz",
    "reproduce list": "reproduce --list",
    **{
        name: f"{FINISHED[name]} --workers 1 --out {name}"
        for name in ("sweep", "reproduce", "leaderboard")
    },
}
