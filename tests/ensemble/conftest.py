import pytest


@pytest.fixture(params=["full", "compact"])
def profile(request):
    return request.param
