"""A trained agent: its settings, its network and its files. None of it needs torch."""

from cbmp_agents._trained.agent import RECORD_FILE, WEIGHTS_FILE, Agent, as_folder, weight_shapes
from cbmp_agents._trained.record import Progress, Record, from_json, to_json, write_history
from cbmp_agents._trained.settings import (
    AGENTS,
    DQNSettings,
    FleetSettings,
    NetworkSettings,
    PPOSettings,
    ReplaySettings,
    SACSettings,
    Settings,
    settings_for,
)
from cbmp_agents._trained.view import View
