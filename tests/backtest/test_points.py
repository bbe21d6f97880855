"""A backtest's points, the end of its span, and its scores by month."""

import io
import json
import pickle
from datetime import UTC, date, datetime, timedelta

import pandas as pd
import pytest

from metercast.stream import Settings, UserError, backtest
from metercast.stream._offline.backtest import points as spool
from support import json_lines, metercast
from support.histories import history, write_csv, write_fleet

BERLIN = Settings(timezone="Europe/Berlin")
HOURS = history(36, step=timedelta(hours=1))  # to 8 April, over a clock change


def wape(points):
    return 100 * (points["forecast"] - points["actual"]).abs().sum() / points["actual"].abs().sum()


def test_the_points_are_the_forecasts_that_replay_prints(tmp_path):
    file, flags = write_csv(tmp_path / "site.csv", HOURS[:700] + HOURS[705:]), ["--timezone", "Europe/Berlin"]
    done = metercast("backtest", file, *flags, "--origins", "6h", "--points", tmp_path / "p.csv", "--json")
    text = (tmp_path / "p.csv").read_text()
    assert text.startswith(
        "meter,origin,timestamp,actual,forecast,0.05,0.95\nsite,2025-03-27T00:00:00+01:00,"
    )
    points, score = pd.read_csv(io.StringIO(text)), json.loads(done.stdout)["by_model"]["ensemble"]
    assert (len(points), wape(points)) == (score["points"], pytest.approx(score["wape"], rel=1e-6))
    replayed = json_lines(metercast("replay", file, *flags).stdout)
    messages, loads = {datetime.fromisoformat(m["origin"]): m for m in replayed}, dict(HOURS)
    for _, origin, time, actual, value, low, high in points.itertuples(index=False):
        origin, time = datetime.fromisoformat(origin), datetime.fromisoformat(time)
        message, step = messages[origin], (time - origin) // timedelta(hours=1) - 1
        rows = message["values"], *message["quantiles"].values()
        assert [actual, value, low, high] == [loads[time], *(row[step] for row in rows)]


@pytest.mark.parametrize("origins", [None, "11:00"])
def test_each_meters_and_totals_error_follows_from_its_points(tmp_path, monkeypatch, origins):
    monkeypatch.setattr(spool, "_MOST_IN_MEMORY", 1000)
    file = write_fleet(tmp_path / "fleet.csv", {"a": history(12), "b": history(12, seed=1)})
    groups = {"far": {"meters": ["b"], "quantiles": [0.5]}}
    result = backtest(file, Settings(totals={"all": {"meters": ["a", "b"]}}, groups=groups), origins=origins)
    points = result.points()
    assert list(points) == ["meter", "origin", "timestamp", "actual", "forecast", "0.05", "0.5", "0.95"]
    assert wape(points) == pytest.approx(result.by_model["ensemble"].wape)
    assert {
        meter: (len(own), wape(own), own["0.5"].notna().all()) for meter, own in points.groupby("meter")
    } == {
        meter: (scores["ensemble"].points, pytest.approx(scores["ensemble"].wape), meter == "b")
        for meter, scores in result.by_meter.items()
    }
    assert pickle.loads(pickle.dumps(result)).points().equals(points)


def test_the_points_are_in_local_time_in_either_library():
    result = backtest(HOURS, BERLIN, origins="11:00", test_from="2025-03-30", test_to="2025-03-31")
    ours, theirs = result.points(), result.points("polars")
    assert [time.hour for time in ours["timestamp"]] == [0, 1, *range(3, 24)]
    assert {time.isoformat() for time in ours["origin"]} == {"2025-03-29T10:00:00+01:00"}
    assert theirs.schema["timestamp"].time_zone == "Europe/Berlin"
    assert theirs.to_dict(as_series=False) == ours.to_dict("list")
    with pytest.raises(UserError, match="'pandas' or 'polars'"):
        result.points("numpy")


def test_a_planners_table_has_points():
    result = backtest([(f"{year}-01-01", (year - 2000) ** 2) for year in range(2010, 2020)], test_to="2019")
    points = result.points()
    assert list(points) == ["meter", "origin", "timestamp", "actual", "forecast"]
    assert (points["timestamp"].dt.year.tolist(), points["actual"].tolist()) == (
        [2016, 2017, 2018],
        [256, 289, 324],
    )
    assert wape(points) == pytest.approx(result.by_model["mv"].wape)


def test_ids_are_text_in_the_file(tmp_path):
    file = write_fleet(tmp_path / "fleet.csv", dict.fromkeys(["=1+1", "x;=1"], HOURS[:200]))
    metercast("backtest", file, "--points", tmp_path / "p.csv")
    lines = (tmp_path / "p.csv").read_text().splitlines()[1:]
    assert {line.split(",")[0] for line in lines} == {"'=1+1", '"x;=1"'}


@pytest.mark.parametrize(("name", "fault"), [("site.csv", "would overwrite"), ("no/p.csv", "no folder")])
def test_the_destination_is_checked_before_the_file_is_read(tmp_path, name, fault):
    (file := tmp_path / "site.csv").write_text("unread")
    done = metercast("backtest", file, "--points", tmp_path / name)
    assert (done.returncode, fault in done.stderr, file.read_text()) == (2, True, "unread")


@pytest.mark.parametrize("origins", [None, "11:00"])
def test_the_span_ends_as_if_the_file_did(origins):
    kept = [pair for pair in HOURS if pair[0] < datetime(2025, 3, 24, 23, tzinfo=UTC)]
    result = backtest(HOURS, BERLIN, origins=origins, test_to=date(2025, 3, 25))
    assert result.to_json() == backtest(kept, BERLIN, origins=origins).to_json()


def test_a_dash_is_no_file_for_the_points(tmp_path):
    done = metercast("backtest", write_csv(tmp_path / "site.csv", HOURS), "--points", "-")
    assert (done.returncode, "--points cannot write to standard output" in done.stderr) == (2, True)


@pytest.mark.parametrize(
    ("end", "days", "hours"), [("2025-10-27", 3, 73), ("2025-10-27", 1, 25), ("2025-03-31", 3, 71)]
)
def test_the_last_days_are_whole_over_a_clock_change(end, days, hours):
    times = pd.date_range(end=f"{end}T12:00Z", periods=15 * 24, freq="h")
    loads = [(time, load) for time, (_, load) in zip(times, HOURS, strict=False)]
    points = backtest(loads, BERLIN, origins="11:00", test_days=days, test_to=end).points()
    assert (points["origin"].nunique(), len(points)) == (days, hours)


def test_spans_that_abut_share_out_a_gates_points():
    def points(start, end):
        return backtest(HOURS, BERLIN, origins="11:00", test_from=start, test_to=end).points()

    parts = pd.concat([points("2025-03-20", "2025-04"), points("2025-04", "2025-04-05")], ignore_index=True)
    assert parts.equals(points("2025-03-20", "2025-04-05"))
    assert len(parts) == 16 * 24 - 1


@pytest.mark.parametrize(
    ("span", "fault"),
    [
        ({"test_to": "soon"}, "--to 'soon' is not a time"),
        ({"test_to": "2024"}, "has no reading before --to"),
        ({"test_from": "2025-04", "test_to": "2025-04-01"}, "--to must come after --from"),
    ],
)
def test_an_end_that_leaves_no_span_is_named(span, fault):
    with pytest.raises(UserError, match=fault):
        backtest(HOURS, **span)


def test_each_local_month_is_scored(show):
    result = backtest(HOURS, BERLIN)
    points = result.points()
    months = dict(list(points.groupby(points["timestamp"].dt.strftime("%Y-%m"))))
    assert list(result.by_month) == list(months) == ["2025-03", "2025-04"]
    table = result.to_pandas("month").set_index(["month", "model"])
    page = show(result).inner_text("#months")
    for month, own in months.items():
        score = result.by_month[month]["ensemble"]
        inside = 100 * own["actual"].between(own["0.05"], own["0.95"]).mean()
        assert (score.points, score.wape, score.coverage) == pytest.approx((len(own), wape(own), inside))
        assert table.loc[month, "ensemble"]["wape"] == score.wape
        assert json.loads(result.to_json())["by_month"][month]["ensemble"]["wape"] == score.wape
        assert f"{month}\t{score.points:,}\t" in page
        assert [month, f"{score.points:,}"] in [line.split()[:2] for line in str(result).splitlines()]
