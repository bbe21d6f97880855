"""Totals, their members and the downloads, as the routes give them."""

import csv
import io
import time

import pytest

from metercast.stream._common.times import DAY, HOUR
from metercast.stream._web.dashboard.board import Board, BoardOptions
from support.dashboard import START, alert, fetch, forecast, get_json, overload, schedule


def publish(board, meter, last=100.0, steps=range(52), **fields):
    """It forecasts 100, and reads that but for the last hour."""
    per_hour = 3600 // fields.get("interval", 1800)
    for step in steps:
        actual = last if step > steps[-1] - per_hour else 100.0
        board.add_forecast(forecast(meter, step, actual, **fields), time.time())


def test_totals_come_by_risk_and_an_alert_only_breaks_a_tie(board, url):
    totals = {
        "over now": {"last": 1001, "rating": 1000, "overload": overload(0)},
        "likely": {"rating": 200, "overload": overload(0.7)},
        "over ahead, from an older worker": {"rating": 110},
        "may export": {"rating": 1000, "overload": overload(0), "reverse_overload": overload(0.2)},
        "exports": {"rating": 1000, "reverse_rating": 91, "overload": overload(0)},
        "tight": {"rating": 125, "overload": overload(0.001)},
        "alerting": {"rating": 500, "overload": overload(0.004)},
        "unrated and alerting": {},
        "unrated": {},
    }
    for name, fields in totals.items():
        publish(board, name, steps=[0], values=[100, 120, -90], measured_share=1, **fields)
    publish(board, "no total", steps=[0], rating=1)
    for name in ("alerting", "unrated and alerting"):
        board.add_alert(alert(name))
    found = get_json(f"{url}api/totals")["totals"]
    assert [each["meter"] for each in found] == list(totals)
    assert [each["headroom"] for each in found] == [880, 80, -10, 880, 1, 5, 380, None, None]
    assert [each["overload_probability"] for each in found[:4]] == [0, 0.7, None, 0.2]
    assert (found[0]["peak"], found[0]["peak_at"], found[0]["headroom_now"]) == (
        120,
        "2026-01-05T01:00:00Z",
        -1,
    )


@pytest.mark.parametrize(
    ("rating", "reverse", "binding"),
    [
        (100, None, (-90, -100, 10)),
        (100, 200, (60, 100, 40)),
        (100, 0, (-90, 0, -90)),
        (None, 200, (-90, -200, 110)),
        pytest.param(68, 100, (-90, -100, 10), id="the larger share binds, though the other has less room"),
    ],
)
def test_export_counts_against_the_reverse_rating(board, rating, reverse, binding):
    publish(board, "solar", -90, [0], values=[60, -90], rating=rating, reverse_rating=reverse)
    summary = board.meter("solar")["summary"]
    assert (summary["peak"], summary["limit"], summary["headroom"]) == binding


def test_members_that_explain_the_miss_come_first(board, url):
    member = {"part_of": ["north"]}
    publish(board, "north", 40, measured_share=1)
    publish(board, "against", 190, **member)
    publish(board, "tripped", 20, **member)
    publish(board, "generator", 130, subtracted_from=["north"])
    publish(board, "energy", 90, range(104), interval=900, values=[100] * 96, measures="energy", **member)
    publish(board, "stopped", steps=range(40), **member)
    publish(board, "elsewhere", 0, part_of=["south"])
    found = get_json(f"{url}api/members", meter="north")
    assert (found["miss"], found["lead_seconds"], found["matched"]) == (-60, 86_400, 5)
    assert [(each["meter"], each["miss"]) for each in found["members"]] == [
        ("tripped", -80),
        ("energy", -40),
        ("generator", -30),
        ("against", 90),
        ("stopped", None),
    ]


def test_a_member_that_moves_or_is_dropped_leaves_the_list():
    board = Board(BoardOptions(keep_meters=3))
    for meter in ("dropped", "moved"):
        publish(board, meter, steps=[0], part_of=["north"])
    publish(board, "north", steps=[0], measured_share=1)
    assert board.members("north", 9)["matched"] == 2
    publish(board, "moved", steps=[1], part_of=["south"])
    publish(board, "new", steps=[0])
    assert board.members("north", 9)["matched"] == 0


@pytest.mark.parametrize(("route", "start"), [("forecast", "2026-01-06T0530"), ("day_ahead", "2026-01-06")])
def test_a_download_is_in_local_time_and_an_id_stays_text(board, url, route, start):
    meter, fields = '=1+1"\u53d8', {"values": [1.5, -2], "timezone": "Asia/Kolkata"}
    board.add_forecast(forecast(meter, 47, **fields), time.time())
    board.add_schedule(schedule(meter, 21, **fields))
    with fetch(f"{url}api/{route}.csv", meter=meter) as response:
        name = f"{route}-_1_1_-{start}.csv"
        assert response.headers["Content-Disposition"] == f'attachment; filename="{name}"'
        assert list(csv.reader(io.StringIO(response.read().decode("utf-8-sig")))) == [
            ["meter", "timestamp", "forecast", "0.05", "0.95"],
            [f"'{meter}", "2026-01-06T05:30:00+05:30", "1.5", "-3.5", "6.5"],
            [f"'{meter}", "2026-01-06T06:00:00+05:30", "-2", "-7", "3"],
        ]


@pytest.mark.parametrize(("route", "advice"), [("day_ahead.csv", "--gate"), ("members", "total")])
def test_what_a_meter_lacks_is_explained(board, url, route, advice):
    publish(board, "m", steps=[0])
    assert advice in get_json(f"{url}api/{route}", meter="m")["error"]


@pytest.mark.parametrize("backwards", [False, True], ids=["as they come", "from before the page started"])
def test_the_last_two_schedules_are_served_by_their_local_day(board, url, backwards):
    midnight = START - 13 * HOUR  # of Monday 5 January in Auckland
    days = [
        schedule("m", 0, midnight + day * DAY, values=[day] * 48, timezone="Pacific/Auckland")
        for day in range(3)
    ]
    for message in reversed(days) if backwards else days:
        board.add_earlier_schedule("m", message, 0) if backwards else board.add_schedule(message)
    route = f"{url}api/day_ahead"
    assert get_json(route, meter="m")["values"][0] == 2
    assert get_json(route, meter="m", date="2026-01-06")["values"][0] == 1
    with fetch(f"{route}.csv", meter="m", date="2026-01-06") as response:
        assert "day_ahead-m-2026-01-06.csv" in response.headers["Content-Disposition"]
    with fetch(route, meter="m", date="2026-01-05") as response:
        assert (response.status, b"2026-01-06 and 2026-01-07" in response.read()) == (404, True)
