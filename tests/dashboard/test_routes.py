import json
import re
import socket
import time

import pytest

from support import ROOT, metercast
from support.dashboard import alert, fetch, forecast, get_json, schedule


@pytest.mark.parametrize("meter", ["feeder-7", "..", "a/b?c=d&e #f+g%41", "变电站"])
def test_a_meters_latest_forecast_is_served_as_it_was_published(board, url, meter):
    latest = forecast(meter, 1, field_of_a_later_release=1)
    board.add_forecast(forecast(meter, 0), time.time())
    board.add_forecast(latest, time.time())
    assert get_json(f"{url}api/forecast", meter=meter) == json.loads(latest)


@pytest.mark.parametrize(
    "route", ["", "healthz", "api/status", "api/meters", "api/members", "api/forecast", "api/day_ahead.csv"]
)
def test_a_client_may_add_parameters_of_its_own(board, url, route):
    board.add_forecast(forecast("m", 0, measured_share=1), time.time())
    board.add_schedule(schedule("m", 0))
    with fetch(url + route, meter="m", t=1767571200, utm_source="mail", nocache="") as response:
        assert response.status == 200


def test_every_field_of_the_routes_is_documented(board, url):
    board.add_forecast(forecast("m", 0), time.time())
    status, meters, meter = (
        get_json(f"{url}api/{route}", meter="m") for route in ("status", "meters", "meter")
    )
    fields = {
        *status,
        *meters,
        *meters["meters"][0],
        *meter,
        *meter["history"],
        *meter["history"]["leads"][0],
    }
    assert fields <= set(re.findall(r"`(\w+)`", (ROOT / "docs/dashboard.md").read_text()))
    assert meter["history"]["actual"] == [None] * 47 + [100]


def test_lists_take_a_search_and_a_limit(board, url):
    for name in ("north-1", "north-2", "south-1"):
        board.add_forecast(forecast(name, 0), time.time())
        board.add_alert(alert(name))
    for route in ("meters", "alerts"):
        answer = get_json(f"{url}api/{route}", search="North", limit=1, _=1767571200)
        assert (answer["matched"], len(answer[route])) == (2, 1)


@pytest.mark.parametrize(
    ("route", "query", "status", "advice"),
    [
        ("api/forecast", {"meter": "unknown"}, 404, "no forecast"),
        ("api/forecast", {}, 400, "?meter=ID"),
        ("api/meters", {"limit": "-1"}, 400, "whole number"),
        ("api/alerts", {"limit": "many"}, 400, "whole number"),
        ("api/day_ahead", {"meter": "m", "date": "tomorrow"}, 400, "such as 2026-01-06"),
        ("api/day_ahead.csv", {"meter": "m", "date": ""}, 400, "such as 2026-01-06"),
        ("api/forecast", {"meter": "m", "date": "2026-01-06"}, 400, "only /api/day_ahead"),
        ("api/alerts", {"utm_source": "mail", "date": "2026-01-06"}, 400, "only /api/day_ahead"),
        ("../server.py", {}, 404, "no such route"),
    ],
)
def test_a_bad_request_is_explained(url, route, query, status, advice):
    with fetch(url + route, **query) as response:
        assert response.status == status
        assert advice in json.load(response)["error"]


def test_it_is_read_only_and_allows_nothing_from_elsewhere(url):
    with fetch(f"{url}api/meters", "POST") as refused, fetch(url, "HEAD") as page:
        assert (refused.status, page.status) == (501, 200)
        policy = page.headers["Content-Security-Policy"]
    assert policy.startswith("default-src 'none';")
    assert {source for rule in policy.split("; ") for source in rule.split()[1:]} == {
        "'none'",
        "'self'",
        "'script'",
    }


@pytest.mark.parametrize("command", ["dashboard", "demo"])
def test_a_busy_port_names_the_way_on(command):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        address = f"127.0.0.1:{taken.getsockname()[1]}"
        broker = ["--bootstrap-servers", address] if command == "dashboard" else []
        result = metercast(command, "--address", address, *broker)
    assert result.returncode == 2
    assert re.fullmatch(r"metercast: .*in use.*--address.*\n", result.stderr)


@pytest.mark.parametrize(
    ("flag", "value"), [("--address", "8464"), ("--stale-after", "soon"), ("--stale-after", "0")]
)
def test_a_bad_flag_is_named(flag, value):
    result = metercast("dashboard", flag, value)
    assert result.returncode == 2
    assert result.stderr.startswith(f"metercast: {flag}: ")
