"""`metercast report`, on records that the sink's writer has filled."""

import json
from datetime import UTC, date, datetime, timedelta

import pytest

from metercast.stream import UserError
from support import json_lines, metercast
from support.histories import history, write_csv
from support.kafka import read_messages
from support.months import actuals, figures, march, reported, risk, schedules, store


def wapes(groups, model="schedule"):
    return {name: pytest.approx(scores[model]["wape"]) for name, scores in groups.items()}


@pytest.mark.parametrize(("month", "after"), [("2025-03", "2025-04"), ("2025-10", "2025-11")])
def test_a_replayed_month_has_the_figures_of_its_backtest(sqlite_url, tmp_path, month, after):
    """It has a clock change, export, a gap over the gate, and estimates."""
    start = datetime.fromisoformat(f"{month}-01").replace(tzinfo=UTC) - timedelta(days=12)
    rows = [
        (time, round(value - 100, 2), "estimated" if 1200 <= cell < 1202 else "actual")
        for cell, (time, value) in enumerate(history(46, start=start))
        if not 976 <= cell < 984
    ]
    file = write_csv(tmp_path / "load.csv", rows, ("timestamp", "value", "quality"))
    (tmp_path / "own.toml").write_text(
        "[alerts]\nrating = 31\nreverse_rating = 40\noverload_probability = 0.3"
    )
    config = ["--config", tmp_path / "own.toml"]
    flags = [file, *config, "--timezone", "Europe/Berlin"]
    replayed = metercast("replay", *flags, "--gate", "11:00", "--emit", "day_ahead,actual")
    store(sqlite_url, json_lines(replayed.stdout))

    ours = json.loads(
        metercast("report", "--database", sqlite_url, "--month", month, *config, "--json").stdout
    )
    span = ["--from", month, "--to", after]
    theirs = json.loads(metercast("backtest", *flags, "--origins", "11:00", *span, "--json").stdout)
    assert ours["schedules"] == theirs["origins"] == 31
    assert ours["wape"] == pytest.approx(theirs["by_model"]["ensemble"]["wape"])
    assert ours["by_model"]["schedule"] == pytest.approx(theirs["by_model"]["ensemble"])
    assert ours["by_model"]["last_week"] == pytest.approx(theirs["by_model"]["last_week"])
    for flow in ("overload", "reverse_overload"):
        assert ours[flow] == theirs[flow]
        days = [each for each in ours["overloaded_days"] if each["kind"] == flow]
        assert len(days) == ours[flow]["hits"] + ours[flow]["misses"] > 0
    assert (ours["missed_gates"], ours["late_schedules"]) == ({}, {})


def test_months_and_days_are_each_meters_own(database):
    for meter, zone, minutes in (
        ("b", "Europe/Berlin", 15),
        ("É", "Pacific/Kiritimati", 60),
        ("Z", "Etc/GMT+12", 30),
    ):
        load = actuals(meter, march(-6, 33), lambda time: 100 if time.month == 3 else 50, zone, minutes)
        store(database, schedules(meter, march(0, 32), 110, zone, minutes), load)
    result = figures(database)
    points = {meter: scores["schedule"]["points"] for meter, scores in result["by_meter"].items()}
    assert points == {"b": 31 * 96 - 4, "É": 31 * 24, "Z": 31 * 48}
    assert wapes(result["by_day"]) == {str(day): 10 for day in march(1, 31)}
    assert wapes(result["by_day"], "last_week") == {str(day): 50 * (day.day <= 7) for day in march(1, 31)}


def test_ids_need_not_sort_in_the_database_as_they_do_in_python(postgres):
    url = postgres.new_database("TEMPLATE template0 LOCALE_PROVIDER icu ICU_LOCALE 'en'")
    errors = {"a": 1, "B": 2, "É": 3, "_z": 4, "007": 5}
    for meter, error in errors.items():
        store(url, schedules(meter, march(1), 100 + error), actuals(meter, march(1), 100))
    assert wapes(figures(url)["by_meter"]) == errors


def test_a_correction_counts_and_an_estimate_does_not(sqlite_url):
    store(sqlite_url, schedules("a", march(1, 5), 100), actuals("a", march(1, 4), 100))
    store(
        sqlite_url, actuals("a", march(2), 80, corrected=True), actuals("a", march(3), 1, quality="estimated")
    )
    store(sqlite_url, actuals("a", march(4), None, quality="missing"))
    result = figures(sqlite_url)
    assert wapes(result["by_day"]) == {"2025-03-01": 0, "2025-03-02": 25}
    assert result["by_model"]["last_week"]["points"] == 0
    assert "last_week is known for 0 of the 48 points" in str(reported(sqlite_url))


def test_a_meter_whose_interval_changed_is_scored_at_both(sqlite_url):
    store(sqlite_url, schedules("a", march(1, 3), 110), actuals("a", march(1, 2), 100))
    store(sqlite_url, schedules("a", march(4), 120, minutes=30), actuals("a", march(3, 4), 100, minutes=30))
    result = figures(sqlite_url)
    assert wapes(result["by_day"]) == {"2025-03-01": 10, "2025-03-02": 10, "2025-03-04": 20}
    assert wapes(result["by_meter"]) == {"a": 15}


def test_a_total_counts_only_where_its_members_do_not(sqlite_url):
    for meter, value, fields in (
        ("member", 110, {"part_of": ["inner"]}),
        ("inner", 150, {"part_of": ["outer"], "member_count": 1}),
        ("outer", 190, {"member_count": 1}),
        ("homes", 130, {"member_count": 500}),
    ):
        store(sqlite_url, schedules(meter, march(1), value, **fields), actuals(meter, march(1), 100))
    store(sqlite_url, actuals("home", march(1), 1))
    result = figures(sqlite_url)
    assert wapes(result["by_meter"]) == {"member": 10}
    assert wapes(result["by_total"]) == {"homes": 30, "inner": 50, "outer": 90}
    assert (result["wape"], wapes(result["by_day"])) == (pytest.approx(20), {"2025-03-01": 20})


def test_missed_gates_and_late_schedules(sqlite_url):
    store(sqlite_url, schedules("new", march(12, 13), 1), actuals("new", march(10, 13), 1))
    store(
        sqlite_url, schedules("down", march(0) + march(4, 5), 1), actuals("down", march(0) + march(3, 5), 1)
    )
    store(sqlite_url, actuals("down", march(2), 1, history=True), actuals("no gate", march(1, 5), 1))
    store(sqlite_url, schedules("stopped", march(-5), 1), actuals("stopped", march(1), 1))
    store(sqlite_url, schedules("late", march(7), 1), actuals("late", march(7), 2), delay=timedelta(hours=15))
    result = figures(sqlite_url)
    assert result["missed_gates"] == {
        "down": {"2025-03-01": "no_readings", "2025-03-02": "no_readings", "2025-03-03": "no_schedule"},
        "stopped": {"2025-03-01": "no_schedule"},
    }
    assert (result["late_schedules"], wapes(result["by_meter"])["late"]) == ({"late": ["2025-03-07"]}, 50)
    assert "Missed gates. 4 in all." in str(reported(sqlite_url))


def test_overloads_are_judged_by_each_days_rating(sqlite_url):
    store(
        sqlite_url,
        schedules("a", march(1), 90, rating=95, overload=risk(0.4)),
        schedules("a", march(3), 90, rating=120, overload=risk(0.8)),
        actuals("a", march(1, 3), 100),
    )
    result = figures(sqlite_url)
    own = result["overload"]
    assert (own["hits"], own["misses"], own["false_alarms"], own["brier"]) == (0, 1, 1, pytest.approx(0.5))
    common = {"meter": "a", "kind": "overload", "peak": 100, "rating": 95}
    assert result["overloaded_days"] == [
        common | {"day": "2025-03-01", "probability": 0.4},
        common | {"day": "2025-03-02", "probability": None},
    ]
    assert figures(sqlite_url, alerts={"overload_probability": 0.4})["overload"]["hits"] == 1


def test_a_meter_without_actuals_is_left_out_with_a_warning(sqlite_url, caplog):
    store(
        sqlite_url,
        schedules("a", march(1), 1),
        schedules("b", march(1), 1, unit="MW"),
        actuals("b", march(1), 1),
    )
    store(sqlite_url, schedules("c", march(1), 1, unit="kW"), actuals("c", march(1), 1))
    assert list(figures(sqlite_url)["skipped"]) == ["a"]
    assert "'a' has no measured actual" in caplog.text
    assert "units differ" in caplog.text


def test_a_month_with_nothing_to_score_is_an_error(sqlite_url):
    store(sqlite_url, actuals("a", [date(2025, 6, 1)], 1))
    with pytest.raises(UserError, match="no schedule for 2025-03; the workers need a --gate"):
        figures(sqlite_url)
    store(sqlite_url, schedules("a", march(1, 2), 1))
    with pytest.raises(
        UserError, match="no schedule for 2025-04; its schedules are for 2025-03-01 to 2025-03-02"
    ):
        figures(sqlite_url, "2025-04")
    with pytest.raises(UserError, match="publish_actuals"):
        figures(sqlite_url)
    for month in ("2025-13", "2025-3", "March", "2025-03-01", "0000-01"):
        with pytest.raises(UserError, match="like 2026-01"):
            figures(sqlite_url, month)


def test_the_command_neither_creates_nor_overwrites_a_database(sqlite_url, tmp_path):
    command = ["report", "--database", sqlite_url, "--month", "2025-03", "--report"]
    done = metercast(*command, tmp_path / "page.html")
    assert (done.returncode, "there is no SQLite file" in done.stderr, list(tmp_path.iterdir())) == (
        2,
        True,
        [],
    )
    store(sqlite_url, schedules("a", march(1), 110), actuals("a", march(1), 100))
    assert "would overwrite" in metercast(*command, tmp_path / "metercast.db").stderr
    assert "1 issued schedule, scored from 2025-03-01" in metercast(*command, tmp_path / "page.html").stdout
    assert "metercast report" in (tmp_path / "page.html").read_text("utf-8")


def test_from_a_worker_through_the_sink(apache_kafka, workers, tmp_path, sqlite_url, postgres_url):
    file, settings = write_csv(tmp_path / "load.csv", history(12)), tmp_path / "own.toml"
    settings.write_text('gate = "11:00"\npublish_actuals = true\nprofile = "compact"\nalerts.rating = 131')
    workers.start("--config", settings).wait_until_ready()
    assert metercast("feed", file, *workers.flags).returncode == 0
    read_messages(apache_kafka, f"{workers.prefix}.actuals", 12 * 48)
    replayed = metercast("replay", file, "--config", settings, "--emit", "day_ahead,actual")
    store(direct := f"sqlite:///{tmp_path}/direct.db", json_lines(replayed.stdout))
    expected = figures(direct)
    assert (expected["schedules"], expected["overload"]["cases"]) == (11, 11)
    expected["late_schedules"] = {"load": [str(day) for day in march(4, 15)]}  # by the wall clock
    for url in (sqlite_url, postgres_url):
        assert metercast("sink", "--once", "--database", url, *workers.flags).returncode == 0
        assert figures(url) == expected
