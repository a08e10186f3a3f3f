import gymnasium as gym
import pytest

from brute_force_tables import station
from cbmp_gym._models.catalogue import ENV_IDS


@pytest.fixture(autouse=True)
def _tables_for_custom(monkeypatch):
    for form in ("", "Flat", "Continuous"):
        spec = gym.spec(f"cbmp/Custom{form}-v0")
        monkeypatch.setattr(spec, "kwargs", spec.kwargs | station())


@pytest.fixture(params=list(ENV_IDS.values()))
def env_id(request):
    return request.param


@pytest.fixture(params=["discrete", "flat", "continuous"])
def actions(request):
    return request.param
