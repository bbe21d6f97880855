import importlib.util

import pytest

from metercast.stream._settings import Settings
from support import ROOT, shared


@pytest.fixture(scope="module")
def measure():
    spec = importlib.util.spec_from_file_location("alerts", ROOT / "benchmarks/alerts.py")
    module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module.measure


@pytest.mark.parametrize(
    ("name", "timezone", "holidays"),
    [
        ("singapore", "Asia/Singapore", "SG"),
        ("victoria", "Australia/Melbourne", "AU-VIC"),
        ("great_britain", "Europe/London", "GB-ENG"),
        ("germany", "Europe/Berlin", "DE"),
    ],
)
def test_a_lost_feeder_is_caught_and_an_untouched_year_is_quiet(measure, name, timezone, holidays):
    outcomes, raised = measure(
        str(shared(f"series/{name}.csv.gz")), Settings(timezone=timezone, holidays=holidays)
    )
    assert outcomes["trials"] == 200
    assert min(outcomes["caught"], outcomes["held"]) >= 190
    assert raised.total() <= 12


def test_households_do_not_drown_the_alerts_topic(measure):
    settings = Settings(timezone="Europe/London", holidays="GB-ENG", profile="compact")
    _, raised = measure(str(shared("series/london_homes.csv.gz")), settings)
    assert raised["silent"] >= 2  # two of the 22 stop for good
    assert raised.total() <= 22 * 6
