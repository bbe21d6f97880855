import pytest

from support import unavailable
from support.postgres import Postgres, postgres_programs


@pytest.fixture(scope="session")
def postgres():
    if not postgres_programs():
        unavailable("the PostgreSQL server is not installed")
    # Far from UTC, so that a time which leans on the server's zone shows.
    with Postgres("-c", "fsync=off", "-c", "timezone=Pacific/Auckland") as server:
        yield server


@pytest.fixture
def sqlite_url(tmp_path):
    return f"sqlite:///{tmp_path}/metercast.db"


@pytest.fixture
def postgres_url(postgres):
    return postgres.new_database()


@pytest.fixture(params=["sqlite", "postgres"])
def database(request):
    """The URL of an empty one."""
    return request.getfixturevalue(f"{request.param}_url")
