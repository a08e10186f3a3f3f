"""A trained agent: its settings, its network and its files. None of it needs torch."""

from .agent import (
    RECORD_FILE,
    WEIGHTS_FILE,
    Agent,
    as_folder,
    from_arrays,
    named_weights,
    to_arrays,
    weight_shapes,
)
from .record import Progress, Record, from_json, to_json, write_history
from .sets import UNIT_OUTPUTS, SetView, centred_rates, set_features, set_shapes
from .settings import (
    AGENTS,
    DQNSettings,
    FleetSettings,
    NetworkSettings,
    PPOSettings,
    RecurrentSettings,
    ReplaySettings,
    SACSettings,
    SetSettings,
    Settings,
    settings_for,
)
from .view import View
