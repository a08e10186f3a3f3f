import pytest

from cbmp_gym._models.catalogue import ENV_IDS


@pytest.fixture(params=list(ENV_IDS.values()))
def env_id(request):
    return request.param


@pytest.fixture(params=["discrete", "flat", "continuous"])
def actions(request):
    return request.param
