import re

import pytest
from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.parser import text_string_to_metric_families

from metercast.stream._worker.metrics import EngineCollector
from support import ROOT
from support.adjustments import adjustment, between, changed
from support.engine import DAY, HOUR, MONDAY, Stream, reading, readings, scaled, seconds
from support.inputs import sent
from support.totals import Partitions


def scrape(*streams):
    """Each series' value, by its name and label values."""
    first, registry = streams[0], CollectorRegistry()
    registry.register(EngineCollector(first.tally, lambda: [s.engine for s in streams], first.settings))
    families = text_string_to_metric_families(generate_latest(registry).decode())
    samples = (sample for family in families for sample in family.samples)
    return {
        (s.name.removeprefix("metercast_"), *(v for _, v in sorted(s.labels.items()))): s.value
        for s in samples
    }


@pytest.mark.parametrize(("lead", "steps"), [("30m", 1), ("6h", 12), ("24h", 48)])
def test_the_counters_are_the_errors_of_the_published_forecasts(lead, steps):
    records, stream = readings(10, noise=0.02), Stream(interval="30m", publish_members=True)
    forecasts = stream.forecasts(*records)
    pairs = list(zip(forecasts, (record["value"] for record in records[steps:]), strict=False))
    series = scrape(stream)

    for model in ("ensemble", "hwt", "last_week"):
        misses = [forecast["members"][model][steps - 1] - actual for forecast, actual in pairs]
        for name, expected in (
            ("absolute_error", sum(map(abs, misses))),
            ("excess", sum(miss for miss in misses if miss > 0)),
            ("absolute_actual", sum(actual for _, actual in pairs)),
        ):
            assert series[f"forecast_{name}_total", "default", lead, model] == pytest.approx(
                expected, rel=1e-4
            )
    bands = [
        (f["quantiles"]["0.05"][steps - 1], actual, f["quantiles"]["0.95"][steps - 1]) for f, actual in pairs
    ]
    assert series["band_checks_total", "default", lead, "ensemble"] == len(pairs)
    assert series["band_hits_total", "default", lead, "ensemble"] == sum(a <= b <= c for a, b, c in bands)


@pytest.mark.parametrize("meters", [1, 6])
def test_the_ratios_are_of_about_the_last_day_whatever_the_fleets_size(meters):
    stream = Stream(profile="compact")
    records = [record for n in range(meters) for record in readings(20, meter=f"m{n}", noise=0)]
    records += [
        r for n in range(meters) for r in scaled(readings(1, MONDAY + 20 * DAY, meter=f"m{n}", noise=0), 0.8)
    ]
    stream.send(*sorted(records, key=lambda record: seconds(record["timestamp"])))
    series = scrape(stream)

    # A day's memory gives the last day 1 - 1/e of the weight.
    expected = 0.632 * 0.2 / (0.632 * 0.8 + 0.368)
    assert series["forecast_error_ratio", "default", "24h", "last_week"] == pytest.approx(expected, rel=0.1)
    assert series["forecast_bias_ratio", "default", "24h", "last_week"] == pytest.approx(expected, rel=0.1)


def test_each_reading_is_counted_by_its_outcome():
    stream, records = Stream(), readings(1)
    stream.send(*records[:10], *records[11:], records[10], records[3], records[4] | {"value": 1}, b"?")
    series = scrape(stream)
    counts = {key[1]: value for key, value in series.items() if key[0] == "readings_total"}
    assert counts == {"accepted": 47, "late": 1, "duplicate": 1, "corrected": 1, "rejected": 1, "missing": 0}
    assert series["rejected_total", "bad_json"] == 1


def test_every_reason_for_a_rejection_is_counted_from_zero():
    counts = {key[1]: value for key, value in scrape(Stream()).items() if key[0] == "rejected_total"}
    table = (ROOT / "docs/messages.md").read_text().split("| `reason` | Cause |")[1].split("\n\n")[0]
    documented = re.findall(r"`(\w+)`", " ".join(row.split("|")[1] for row in table.splitlines()[1:]))
    assert counts == dict.fromkeys(documented, 0)
    source = " ".join(path.read_text() for path in (ROOT / "stream").rglob("*.py"))
    assert set(re.findall(r'Refusal\(\s*"(\w+)"', source)) <= counts.keys()


def test_watched_meters_have_their_risk_and_headroom_through_a_restart_and_between_publications():
    stream = Stream(watch=["w*"], alerts={"rating": 540}, publish_every="24h")
    twin = Stream(alerts={"rating": 540})
    stream.send(*readings(9.5, meter="other"), *readings(9.5, meter="w"))
    newest = twin.forecasts(*readings(9.5, meter="w"))[-1]
    for series in (scrape(stream), scrape(stream.restarted())):
        found = {
            key: value for key, value in series.items() if key[0] in ("overload_probability", "headroom")
        }
        assert found == {
            ("overload_probability", "forward", "default", "w"): newest["overload"]["probability"],
            ("headroom", "forward", "default", "w"): pytest.approx(540 - max(newest["values"]), abs=1e-3),
        }


def test_a_risk_leaves_with_the_rating_or_the_live_readings():
    def has_risk(stream):
        return any(key[0] == "overload_probability" for key in scrape(stream))

    stream = Stream(watch=["m"], alerts={"rating": 500})
    stream.send(*readings(2))
    assert has_risk(stream)
    assert not has_risk(stream.restarted(watch=["m"]))
    silent = stream.restarted()
    silent.send(reading(MONDAY + 2 * DAY), *readings(1, MONDAY + 2 * DAY, meter="other"))
    stream.send(reading(MONDAY + 2 * DAY, history=True))
    assert (has_risk(stream), has_risk(silent)) == (False, False)


def test_rated_totals_have_them_unwatched_and_the_riskiest_first(monkeypatch):
    ratings = {"tight": 1000, "roomy": 5000}
    totals = {name: {"meters": ["a", "b"]} for name in (*ratings, "unrated")}
    partitions = Partitions(1, totals=totals, alerts={"ratings": ratings | {"a": 1}})
    partitions.live(
        [each for pair in zip(readings(3, meter="a"), readings(3, meter="b"), strict=True) for each in pair]
    )
    stream = Stream()
    stream.engine = partitions.engines[0]

    def named():
        return {key[3] for key in scrape(stream) if key[0] == "headroom"}

    assert named() == {"tight", "roomy"}
    monkeypatch.setattr("metercast.stream._worker.metrics.engine.MOST_TOTALS", 1)
    assert named() == {"tight"}


def test_only_watched_and_worst_meters_have_series_and_they_leave_with_the_meter():
    hostile = 'a"b\\{c}'
    stream = Stream(profile="compact", watch=["watched*", hostile], worst_meters=1)
    for name, noise in (("watched-1", 0), (hostile, 0), ("plain", 0.01), ("wild", 0.2)):
        stream.send(*readings(3, meter=name, noise=noise))

    def named():
        return {key[2] for key in scrape(stream) if key[0] == "meter_error_ratio"}

    assert named() == {"watched-1", hostile, "wild"}
    stream.engine.forget("wild")
    assert named() == {"watched-1", hostile, "plain"}


def test_a_hundred_thousand_watched_meters_give_under_two_thousand_series():
    groups = {"homes": {"meters": ["home-*"], "profile": "compact"}}
    stream = Stream(groups=groups, watch=["*"], horizon="7d")
    stream.send(*readings(9, meter="home-0"), *readings(9, meter="feeder", interval=900))
    original = stream.engine.meters["home-0"]
    for number in range(1, 100_000):  # copies share one state, which a scrape only reads
        copy = stream.engine.meters[f"home-{number}"] = type(original).__new__(type(original))
        copy.id, copy.group, copy.learner = f"home-{number}", original.group, original.learner
    series = scrape(stream)
    assert series["meters", "homes"] == 100_000
    assert len(series) < 2000


def test_firing_alerts_are_a_gauge():
    stream = Stream()
    stream.send(*readings(21), reading(MONDAY + 21 * DAY, 200))
    assert scrape(stream)["alerts_firing", "default", "forecast_error"] == 1


def test_an_adjustment_that_is_obeyed_is_not_scored_as_an_error():
    span, records = (MONDAY + 8 * DAY, MONDAY + 9 * DAY), readings(10)
    ours, twin = Stream(), Stream()
    ours.send(adjustment(*span, -100), adjustment(*span, "much"), *changed(records, between(*span, -100)))
    twin.send(*records)
    series, plain = scrape(ours), scrape(twin)
    errors = [key for key in plain if key[0] in ("forecast_absolute_error_total", "band_hits_total")]
    assert errors
    assert [series[key] for key in errors] == pytest.approx([plain[key] for key in errors], rel=1e-3)
    actual = "forecast_absolute_actual_total", "default", "24h", "ensemble"
    assert series[actual] == pytest.approx(plain[actual] - 48 * 100)
    assert [count for key, count in series.items() if "bad_adjustment" in key] == [1]


def test_an_external_member_is_scored_as_sent_under_its_name_where_it_spoke():
    name, records = 'grid "A"', readings(3, interval=HOUR)
    stream = Stream(interval="1h", external_members=[name, "mute"], valid_range=[0, 590])
    for record in records:  # it looks three hours ahead
        stream.send(sent(seconds(record["timestamp"]), [600] * 4, name=name), record)
    series = {key: value for key, value in scrape(stream).items() if key[-1] in (name, "mute")}
    assert {key[2:] for key in series} == {("1h", name), ("3h", name)}
    for lead, steps in (("1h", 1), ("3h", 3)):
        loads = [record["value"] for record in records[steps:]]
        errors = pytest.approx(600 * len(loads) - sum(loads), rel=1e-5)
        assert series["forecast_absolute_error_total", "default", lead, name] == errors
        assert series["forecast_excess_total", "default", lead, name] == errors
        assert series["forecast_absolute_actual_total", "default", lead, name] == pytest.approx(sum(loads))
