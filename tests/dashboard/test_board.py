import json
import time

import numpy as np
import pytest

from metercast.stream._common.times import iso
from metercast.stream._web.dashboard.board import Board, BoardOptions
from support.dashboard import HALF_HOUR, START, alert, forecast, schedule


def board_of(*forecasts, **options):
    board = Board(BoardOptions(**{"playback": True} | options))
    for message in forecasts:
        board.add_forecast(message, time.time())
    return board


def ramp(step):
    """The load is 1000 + step, and each forecast is too high by its number of steps ahead."""
    return forecast("m", step, 1000 + step, [1000 + step + 2 * ahead for ahead in range(1, 49)])


def names(board, search=""):
    return [meter["meter"] for meter in board.meters(search, 100)["meters"]]


def test_each_reading_is_set_against_the_forecast_made_one_lead_before_it():
    history = board_of(*map(ramp, range(300))).meter("m")["history"]
    assert history["start"] == iso(START + 252 * HALF_HOUR)
    assert history["actual"].tolist() == list(range(1252, 1300))
    assert [lead["lead_seconds"] for lead in history["leads"]] == [1800, 3600, 10800, 21600, 43200, 86400]
    for lead in history["leads"]:
        steps = lead["lead_seconds"] // HALF_HOUR
        assert (lead["values"] - history["actual"]).tolist() == [steps] * 48
        assert (lead["error_ratio"], lead["scored"]) == (pytest.approx(steps / 1275.5, abs=1e-5), 48)


def test_gaps_and_missing_readings_are_neither_drawn_nor_scored():
    steps = [*range(200), *range(210, 220)]
    history = board_of(*map(ramp, steps), forecast("m", 220, actual=None)).meter("m")["history"]
    assert np.flatnonzero(np.isnan(history["actual"])).tolist() == [*range(27, 37), 47]
    assert history["leads"][0]["scored"] == 36


def test_leads_past_the_horizon_and_a_meter_with_no_load_have_no_error():
    short = [forecast("short", step, values=[110.0] * 4) for step in range(60)]
    board = board_of(*short, *(forecast("idle", step, actual=0) for step in range(60)))
    errors = [lead["error_ratio"] for lead in board.meter("short")["history"]["leads"]]
    assert errors == [0.1, 0.1, None, None, None, None]
    assert board.meter("idle")["summary"]["error_ratio"] is None


def test_the_newest_message_wins_when_an_absurd_origin_is_undone():
    meter = board_of(*map(ramp, range(100)), ramp(500_000), ramp(100)).meter("m")
    assert meter["forecast"] == json.loads(ramp(100))
    assert np.isnan(meter["history"]["actual"]).sum() <= 1


def test_reading_backwards_gives_what_reading_forwards_does():
    log = [*map(ramp, range(200)), ramp(500_000), *map(ramp, range(200, 220))]
    board = board_of()
    for message in reversed(log):
        board.add_earlier_forecast("m", message, time.time())
    np.testing.assert_equal(board.meter("m"), board_of(*map(ramp, range(220))).meter("m"))


def test_a_meter_that_changes_interval_is_shown_at_the_new_one():
    board = board_of(ramp(0), forecast("m", 4, values=[1.0] * 96, interval=900))
    board.add_earlier_forecast("m", ramp(-1), time.time())
    history = board.meter("m")["history"]
    assert (history["interval_seconds"], len(history["actual"])) == (900, 96)
    assert np.isfinite(history["actual"]).sum() == 1


@pytest.mark.parametrize("adjustment", [[-40.0] * 48, [-40.0], ["much"] * 48, 7], ids=range(4))
def test_an_adjustment_is_passed_on_as_published_even_if_malformed(adjustment):
    board = board_of(forecast("m", 0, adjustment=adjustment))
    board.add_schedule(schedule("m", 0, adjustment=adjustment))
    assert board.meter("m")["forecast"]["adjustment"] == adjustment
    assert board.meter("m")["schedules"][0]["adjustment"] == adjustment


def test_alerts_come_first_then_the_stale_then_the_largest_error():
    loads = {"good": 101, "Poor": 150, "fair": 110, "alerting": 100, "stale": 100}
    board = board_of(*(forecast(name, step, load) for name, load in loads.items() for step in range(3)))
    board.add_forecast(forecast("stale", 3), time.time() - 4 * HALF_HOUR)
    board.add_alert(alert("alerting"))
    assert names(board) == ["alerting", "stale", "Poor", "fair", "good"]
    assert names(board, "pOO") == ["Poor"]
    assert board.meters("", 2)["matched"] == 5


def test_a_search_takes_words_in_any_order_and_a_whole_id_comes_first():
    board = board_of(*(forecast(name, 0) for name in ("solar-village", "solar-village-2", "solar-farm")))
    board.add_alert(alert("solar-village-2"))
    assert names(board, "village  SOLAR") == ["solar-village-2", "solar-village"]
    assert names(board, "solar-village") == ["solar-village", "solar-village-2"]


@pytest.mark.parametrize(
    ("reading_age", "options", "stale"),
    [
        pytest.param(3600, {}, False, id="fresh"),
        pytest.param(86_400, {}, True, id="just published by a worker that is a day behind"),
        pytest.param(86_400, {"stale_after": 26 * 3600}, False, id="meters that report daily"),
        pytest.param(86_400, {"playback": True}, False, id="playback"),
    ],
)
def test_staleness(reading_age, options, stale):
    message = forecast("m", 0, start=int(time.time()) - reading_age)
    assert board_of(message, **{"playback": False} | options).status()["stale"] == stale


def test_an_alert_is_active_until_its_own_kind_resolves():
    board = board_of(forecast("m", 0, timezone="Asia/Kolkata"))
    for message in (alert("m"), alert("m", kind="drift"), alert("m", "resolved"), alert("other", "resolved")):
        board.add_alert(message)
    active = json.loads(alert("m", kind="drift", timezone="Asia/Kolkata"))
    assert board.alerts("", 10) == {"matched": 1, "alerts": [active]}


def test_past_the_cap_the_meter_silent_for_longest_is_dropped_and_that_is_told():
    board = board_of(forecast("a", 0), forecast("b", 0), forecast("a", 1), keep_meters=2)
    assert not board.status()["truncated"]
    board.add_forecast(forecast("c", 1), time.time())
    board.add_earlier_forecast("old", forecast("old", 0), time.time())
    for name in "xyz":
        board.add_alert(alert(name))
    assert sorted(names(board)) == ["a", "c"]
    assert board.status().items() >= {"truncated": True, "alerts": 2}.items()


@pytest.mark.parametrize(
    "record",
    [
        b"",
        b"\xff",
        b"[1]",
        alert("m"),
        forecast("m", 0, values=[]),
        forecast("m", 0, interval=0),
        forecast("m", 0, actual=float("nan")),
        forecast("m", 0, origin="2026-01-01T00:00:00Z"),
        forecast("m", 0, start=253_402_290_000, timezone="Asia/Tokyo"),
    ],
    ids=range(9),
)
def test_a_record_that_is_no_forecast_changes_nothing(record):
    board = board_of()
    with pytest.raises(ValueError):  # noqa: PT011
        board.add_forecast(record, time.time())
    assert board.status()["meters"] == 0
