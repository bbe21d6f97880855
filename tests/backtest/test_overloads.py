"""The backtest's scores of the probability of overload."""

import json
import pickle
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

from metercast.stream import Settings, backtest
from support import json_lines, metercast
from support.histories import HALF_HOUR, START, history, write_csv, write_fleet

COUNTS = ("cases", "hits", "misses", "false_alarms", "unknown")
MARKUP = "<img src=x>"
EXPORTING = [(time, round(value - 100, 2)) for time, value in history(30)]


def counts(scores):
    return tuple(scores[name] for name in COUNTS)


def rated(**alerts):
    return Settings(profile="compact", alerts=alerts)


def steady(days, loads=()):
    """100, but for those loads by their day and hour. None is a gap."""
    other = {START + timedelta(days=day, hours=hour): load for (day, hour), load in dict(loads).items()}
    pairs = ((time, other.get(time, load)) for time, load in history(days, lambda cell: 100))
    return [(time, load) for time, load in pairs if load is not None]


@pytest.mark.parametrize(
    ("origins", "emitted"),
    [("11:00", ["--gate", "11:00", "--emit", "day_ahead"]), ("midnight", ["--emit", "forecast"])],
)
def test_the_scores_are_those_of_the_messages(tmp_path, origins, emitted):
    file, loads = write_csv(tmp_path / "load.csv", EXPORTING), dict(EXPORTING)
    (tmp_path / "own.toml").write_text(
        "[alerts]\nrating = 31\nreverse_rating = 33\noverload_probability = 0.3"
    )
    flags = [file, "--config", tmp_path / "own.toml"]
    messages = json_lines(metercast("replay", *flags, *emitted).stdout)
    done = metercast("backtest", *flags, "--origins", origins, "--from", "2025-03-13", "--json")

    days = {START + timedelta(days=day) for day in range(10, 30)}
    messages = {start: m for m in messages if (start := datetime.fromisoformat(m["start"])) in days}
    for flow, sign, rating in (("overload", 1, 31), ("reverse_overload", -1, 33)):
        said = np.array([message[flow]["probability"] for message in messages.values()])
        passed = np.array(
            [max(sign * loads[day + n * HALF_HOUR] for n in range(48)) > rating for day in messages]
        )
        called, scores = said >= 0.3, json.loads(done.stdout)[flow]
        assert 0 < passed.sum() < 20
        assert counts(scores) == (20, sum(passed & called), sum(passed & ~called), sum(called & ~passed), 0)
        assert scores["brier"] == pytest.approx(np.mean((said - passed) ** 2), abs=1e-5)
        for name, values in (("probability", said), ("observed", passed)):
            weighted = sum(each["cases"] * each[name] for each in scores["reliability"])
            assert weighted == pytest.approx(values.sum(), abs=1e-4)


@pytest.mark.parametrize("origins", [None, "6h"])
def test_every_origin_is_a_case(origins):
    result = backtest(history(10), rated(rating=50), origins=origins)
    assert counts(result.overload) == (result.origins, result.origins, 0, 0, 0)
    assert result.reverse_overload is None


def test_a_span_with_gaps_is_known_if_it_overloaded_or_is_nearly_complete():
    gaps = {(day, hour): None for day in (11, 13) for hour in (1, 2, 3)} | {(12, 1): None, (12, 2): None}
    readings = steady(14, gaps | {(13, 15): 200})
    result = backtest(readings, rated(rating=150), origins="11:00", test_days=4)
    assert counts(result.overload) == (3, 0, 1, 0, 1)


def test_a_load_at_the_rating_does_not_pass_it():
    result = backtest(steady(12, {(11, 15): 150}), rated(rating=150), origins="11:00", test_days=2)
    assert counts(result.overload) == (2, 0, 0, 0, 0)


def test_a_first_export_that_overloads_is_a_miss():
    readings = steady(12, {(11, 15): -30})
    result = backtest(readings, rated(rating=150, reverse_rating=20), origins="11:00", test_days=3)
    assert (counts(result.reverse_overload), result.reverse_overload["brier"]) == ((1, 0, 1, 0, 0), 1)


@pytest.mark.parametrize("origins", ["11:00", "midnight"])
def test_a_rating_that_changes_is_followed(origins):
    listed = pd.DataFrame(
        {"meter": "readings", "rating": [500, 50], "start": [None, START + timedelta(days=12)]}
    )
    result = backtest(history(14), rated(), origins=origins, test_days=5, meters=listed)
    assert counts(result.overload) == (5, 2, 0, 0, 0)


def test_a_forecast_that_reaches_past_a_change_is_held_against_each_rating_in_turn():
    change = START + timedelta(days=11, hours=12)
    listed = pd.DataFrame({"meter": "readings", "rating": [500, 50], "start": [None, change]})
    result = backtest(history(12), rated(), origins="midnight", test_days=2, meters=listed)
    assert counts(result.overload) == (2, 1, 0, 0, 0)


@pytest.fixture(scope="module")
def fleet(tmp_path_factory):
    meters = {MARKUP: EXPORTING[:672], "listed": history(14, seed=1), "unrated": history(14, seed=2)}
    file = write_fleet(tmp_path_factory.mktemp("fleet") / "fleet.csv", meters)
    listed = pd.DataFrame(
        {"meter": ["listed", "unrated", "sum"], "rating": [500, None, 100], "part_of": ["sum", "sum", None]}
    )
    return backtest(file, rated(ratings={MARKUP: 31}), origins="11:00", test_days=4, meters=listed)


def test_ratings_come_from_the_settings_and_the_list_and_totals_have_them_too(fleet):
    by_meter = fleet.overload["by_meter"]
    assert (list(by_meter), list(fleet.reverse_overload["by_meter"])) == ([MARKUP, "listed", "sum"], [MARKUP])
    assert (counts(by_meter["listed"]), counts(by_meter["sum"])) == ((4, 0, 0, 0, 0), (4, 4, 0, 0, 0))
    assert counts(fleet.overload) == tuple(np.sum([counts(own) for own in by_meter.values()], axis=0))
    assert pickle.loads(pickle.dumps(fleet)).to_json() == fleet.to_json()


def test_the_text_and_the_page_show_them(fleet, show):
    figures = [*map(str, counts(fleet.overload)), f"{fleet.overload['brier']:.4f}"]
    assert f"all rated meters {' '.join(figures)}" in " ".join(str(fleet).split())
    page = show(fleet)
    assert page.locator("#overload tbody tr").first.inner_text().split("\t")[1:] == figures
    assert page.locator("#overload circle").count() == len(fleet.overload["reliability"])
    assert (page.locator("img").count(), page.is_visible("#reverse_overload")) == (0, True)
    page.locator("#overload button", has_text="listed").click()
    assert (page.locator("#overload tbody tr").count(), page.is_visible("#reverse_overload")) == (1, False)
    page.select_option("#meter", label="unrated")
    assert "overload" not in page.inner_text("main").lower()


def test_without_a_rating_nothing_is_said_of_overloads():
    result = backtest(history(9), rated())
    assert (result.overload, result.reverse_overload) == (None, None)
    assert "overload" not in str(result) + result.to_json()
