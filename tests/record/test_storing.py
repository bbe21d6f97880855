"""What messages become in each database."""

import json
import lzma
from datetime import UTC, date, datetime, timedelta
from pathlib import Path

import pytest
from pydantic import SecretStr
from sqlalchemy import inspect, select

from metercast.stream._errors import UserError
from metercast.stream._record import store, tables
from metercast.stream._record.database import open_engine, reading
from metercast.stream._record.entries import entry_of
from metercast.stream._record.resuming import resume
from support import ROOT
from support.sink import LOG, PUBLISHED, actual, alert, change, count, forecast, put, query, schedule

RISK = {"probability": 0.31, "peak": {"0.05": 4610, "0.5": 4930, "0.95": 5340}, "energy": 41.5}


def at(text):
    return datetime.fromisoformat(text).replace(tzinfo=UTC)


def filled(url, table):
    """Each row's cells that are not null."""
    rows = query(url, table.select().order_by(*table.primary_key))
    return [{c.name: cell for c, cell in zip(table.c, row, strict=True) if cell is not None} for row in rows]


def test_a_schedule_is_kept_whole_under_its_local_day(database):
    facts = {"unit": "kW", "rating": 5000, "reverse_rating": 1500, "member_count": 3, "measured_share": 0.5}
    risks = {"overload": RISK | {"unadjusted_probability": 0.9}, "reverse_overload": RISK | {"energy": 0}}
    links = {"part_of": ["south, west"], "subtracted_from": ["losses"]}
    put(database, schedule("007", adjustment=[0, -900], a_later_field=1, **facts, **risks, **links))

    key = {"day": date(2026, 1, 6), "meter": "007"}
    shared = {"probability": 0.31, "peak_q05": 4610, "peak_q50": 4930, "peak_q95": 5340}
    assert filled(database, tables.schedules) == [
        key
        | {
            "origin": at("2026-01-05 09:45"),
            "start": at("2026-01-05 23:00"),
            "published_at": at("2026-01-05 10:00:03"),
        }
        | {"interval_seconds": 900, "intervals": 2, "timezone": "Europe/Berlin", "quantiles": "0.05,0.95"}
        | {"status": "ok", "in_doubt": False, "model": "ensemble", "actual": 412.5}
        | {"overload_energy": 41.5, "overload_unadjusted_probability": 0.9, "reverse_overload_energy": 0}
        | {f"{way}_{name}": figure for way in risks for name, figure in shared.items()}
        | facts
    ]
    assert filled(database, tables.schedule_values) == [
        key
        | {"timestamp": at("2026-01-05 23:00"), "forecast": 1.5, "adjustment": 0, "q05": 1.55, "q95": 2.45},
        key
        | {
            "timestamp": at("2026-01-05 23:15"),
            "forecast": 2.5,
            "adjustment": -900,
            "q05": 2.55,
            "q95": 3.45,
        },
    ]
    assert query(database, "SELECT total, sign FROM schedule_totals ORDER BY 2") == [
        ("losses", -1),
        ("south, west", 1),
    ]


def test_each_new_quantile_level_gets_a_column(database):
    put(database, schedule("a", [1], ("0.025", "0.5", "0.975")), schedule("b", [1], ()), schedule("c", [1]))
    assert query(database, "SELECT q025, q05, q50, q975 FROM schedule_values ORDER BY meter") == [
        (1.025, None, 1.5, 1.975),
        (None, None, None, None),
        (None, 1.05, None, None),
    ]


def test_a_schedule_that_comes_again_replaces_all_of_the_first(database):
    put(database, schedule(values=[1, 2, 3], part_of=["south"]), schedule("other", [5]))
    put(database, schedule(values=[8, 8]), schedule(values=[9], interval_seconds=1800))
    joined = "schedule_values JOIN schedules USING (day, meter)"
    found = query(database, f"SELECT forecast, interval_seconds FROM {joined} ORDER BY meter")
    assert found == [(9, 1800), (5, 900)]
    assert count(database, "schedule_totals") == 0


def test_the_newest_actual_wins_and_joins_its_schedule(database):
    put(database, schedule(), actual(value=None, quality="missing", history=True))
    put(database, actual(value=2), actual(value=3, corrected=True, timestamp="2026-01-06T00:00:00+01:00"))
    [row] = filled(database, tables.actuals)
    assert (row["day"], row["quality"], row["history"], row["corrected"]) == (
        date(2026, 1, 6),
        "actual",
        False,
        True,
    )
    joined = "SELECT forecast, value FROM schedule_values JOIN actuals USING (timestamp, meter)"
    assert query(database, joined) == [(1.5, 3)]


def test_alerts_that_begin_together_stay_apart_and_each_pairs_with_its_end(database):
    subjects = [("2026-01-06", "forward"), ("2026-01-07", "forward"), ("2026-01-07", "reverse")]
    firing = [
        alert(kind="overload", day=day, direction=way, limit=5, probability=0.6) for day, way in subjects
    ]
    put(database, *firing, alert(kind="of_a_later_release"))
    put(database, firing[1] | {"state": "resolved", "limit": 6, "timestamp": "2026-01-06T09:00:00Z"})
    assert query(database, "SELECT id, count(*), max(rating) FROM alerts GROUP BY id ORDER BY id") == [
        ("feeder-7/of_a_later_release/2026-01-06T08:00:00Z", 1, None),
        ("feeder-7/overload/2026-01-06T08:00:00Z/2026-01-06/forward", 1, 5),
        ("feeder-7/overload/2026-01-06T08:00:00Z/2026-01-07/forward", 2, 6),
        ("feeder-7/overload/2026-01-06T08:00:00Z/2026-01-07/reverse", 1, 5),
    ]


@pytest.mark.parametrize("size", [1, 6], ids=["one_a_batch", "one_batch"])
def test_each_local_period_keeps_its_first_forecast_as_last_published(database, size):
    origins = ("04:30", "04:45", "04:45", "05:00", "11:30", "11:45")  # Berlin's noon is 11:00 in UTC
    sent = [forecast(f"2026-01-06T{time}:00Z", values=[number]) for number, time in enumerate(origins)]
    for first in range(0, len(sent), size):
        put(database, *sent[first : first + size])
    values = tables.forecast_values.c
    assert query(database, select(values.origin, values.forecast).order_by(values.origin)) == [
        (at("2026-01-06 04:30"), 0),
        (at("2026-01-06 04:45"), 2),
        (at("2026-01-06 11:30"), 4),
    ]
    assert count(database, "forecasts") == 3


def test_forecasts_can_be_left_out():
    assert entry_of(json.dumps(forecast("2026-01-06T00:00:00Z")).encode(), PUBLISHED, 0) is None


@pytest.mark.parametrize(
    ("message", "reason"),
    [
        ([], "Input should be an object"),
        (schedule(schema=2), "schema"),
        (schedule(values=[]), "values"),
        (schedule(values=[float("nan")]), "values"),
        (schedule(adjustment=[1]), "not as long"),
        (schedule(quantiles={"1.5": [1, 2]}), "level"),
        (schedule(quantiles={"median": [1, 2]}), "median"),
        (schedule(interval_seconds=0), "interval_seconds"),
        (schedule(member_count=2**40), "member_count"),
        (schedule(part_of=["a\0"]), "NUL"),
        (schedule(origin="0001-01-01T00:00:00+10:00"), "too far"),
        (actual("é" * 601), "1,200 bytes"),
        (actual(timezone="Europe"), "timezone"),
        (actual(timestamp="9999-12-31T23:59:59Z"), "too far"),
        (alert(detail="\0"), "detail"),
    ],
    ids=lambda each: each if isinstance(each, str) else "",
)
def test_a_message_that_cannot_be_stored_says_why(message, reason):
    with pytest.raises(ValueError, match=reason):
        entry_of(json.dumps(message).encode(), PUBLISHED, 3600)


def test_a_message_with_endless_levels_costs_only_itself(database):
    greedy = schedule("greedy", levels=[str(level / 1000) for level in range(1, 200)])
    put(database, schedule("a", levels=["0.1"]), greedy, schedule("b"))
    assert query(database, "SELECT meter FROM schedules ORDER BY 1") == [("a",), ("b",)]
    assert count(database, "schedule_values") == 4
    assert query(database, "SELECT first_offset FROM sink_skipped WHERE reason LIKE '%%levels'") == [(1,)]


def test_a_message_that_the_server_refuses_costs_only_itself(postgres):
    url = postgres.new_database("ENCODING LATIN1 TEMPLATE template0")
    put(url, schedule("Köln"), schedule("Łódź"), actual("Łódź"), actual("Köln"))
    assert query(url, "SELECT meter FROM schedules UNION ALL SELECT meter FROM actuals") == [("Köln",)] * 2
    assert query(url, "SELECT first_offset FROM sink_skipped ORDER BY 1") == [(1,), (2,)]


def test_a_sink_that_was_overtaken_writes_nothing(database):
    put(database, actual())
    engine = open_engine(SecretStr(database), writable=True)
    with pytest.raises(store.Overtaken):
        store.commit(engine, {LOG: 0}, {LOG: 5}, [], [store.Skip(LOG, 0, 0, "bad")])
    assert store.prepare(engine) == {LOG: 1}
    engine.dispose()
    assert count(database, "sink_skipped") == 0


def test_a_partition_that_was_cut_back_is_read_again():
    positions, [skip] = resume({LOG: 50}, {LOG: 10}, {LOG: 40})
    assert (positions, skip.first) == ({LOG: 10}, 50)


def test_a_reader_neither_holds_up_the_sink_nor_sees_it_move(database):
    put(database, actual("a"))
    with reading(SecretStr(database)) as connection:
        put(database, actual("b"))
        assert connection.scalars(select(tables.actuals.c.meter)).all() == ["a"]
    assert count(database, "actuals") == 2


def test_retention_drops_whole_days_and_keeps_the_actuals_of_those_that_stay(database):
    for age in (400, 33, 29):
        day = datetime.now(UTC).date() - timedelta(days=age)
        first = {"timezone": "Pacific/Kiritimati"}
        start = f"{day}T00:00:00+14:00"
        plan = schedule(start=start, part_of=["south"], **first)
        put(
            database,
            plan,
            forecast(start),
            actual(timestamp=start, **first),
            alert(timestamp=start, since=start),
        )
    engine = open_engine(SecretStr(database), writable=True)
    store.prune(engine, datetime.now(UTC) - at(f"{day} 12:00"))
    engine.dispose()
    counts = {name: count(database, name) for name in tables.metadata.tables if name != "sink_skipped"}
    assert counts == dict.fromkeys(counts, 1) | {"schedule_values": 2, "forecast_values": 2}


def test_newer_tables_are_neither_read_nor_written(database):
    put(database, actual())
    change(database, "UPDATE record_version SET version = 99")
    for use in (lambda: put(database, actual()), lambda: query(database, "SELECT 1")):
        with pytest.raises(UserError, match=r"version 99.*upgrade metercast"):
            use()


def test_a_strangers_table_is_left_alone(database):
    change(database, "CREATE TABLE alerts (x INTEGER)")
    with pytest.raises(UserError, match="table alerts that is not metercast's"):
        put(database, alert())


def test_a_released_record_opens_and_goes_on(tmp_path, sqlite_url):
    """Never write the fixture again: a later version of the tables needs a migration."""
    frozen = Path(__file__).with_name("fixtures") / "record-v1.db.xz"
    (tmp_path / "metercast.db").write_bytes(lzma.decompress(frozen.read_bytes()))
    put(sqlite_url, schedule("new"), forecast("2026-02-01T00:00:00Z"), actual("new"), alert("new"))
    assert query(sqlite_url, "SELECT forecast, q10 FROM schedule_values WHERE meter = '007'") == [(1.5, 1.6)]
    assert [
        len(filled(sqlite_url, table))
        for table in (tables.schedules, tables.forecasts, tables.actuals, tables.alerts)
    ] == [2] * 4
    assert query(sqlite_url, "SELECT next_offset FROM sink_offsets") == [(8,)]
    with reading(SecretStr(sqlite_url)) as connection:
        for name, table in tables.metadata.tables.items():
            assert {each["name"] for each in inspect(connection).get_columns(name)} >= set(table.c.keys())


def test_the_manual_names_every_table_and_column():
    manual = (ROOT / "docs/record.md").read_text()
    names = {name for table in tables.metadata.tables.values() for name in (table.name, *table.c.keys())}
    assert [name for name in names if f"`{name.removeprefix('reverse_')}`" not in manual] == []
