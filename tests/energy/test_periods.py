import math
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from metercast.models._options import MethodOptions, WmaOptions
from metercast.stream._engine.energy import EnergyTotals
from support.published import GREY_FROM_DAY_12, LIANYUNGANG, WMA_FROM_DAY_4

HOUR, DAY = 3600, 86_400


def at(text, zone="UTC"):
    return int(datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp())


START = at("2024-01-01")


def shaped(time):
    """A day of mean 100, so 2,400 in all."""
    return 100 + 60 * math.sin(2 * math.pi * time / DAY)


def feed(totals, times, load=shaped, interval=1800, period="day"):
    forecasts = [forecast for time in times for forecast in totals.add(time, interval, load(time))]
    return [forecast for forecast in forecasts if forecast.period == period]


def half_hours(first_day, last_day):
    return range(START + int(first_day * DAY), START + int(last_day * DAY), 1800)


def test_the_next_day_is_forecast_as_soon_as_the_last_interval_arrives():
    totals = EnergyTotals("UTC", "power")
    assert feed(totals, half_hours(0, 1)[:-1]) == []
    [forecast] = feed(totals, half_hours(0, 1)[-1:])
    assert (forecast.start, forecast.value) == (START + DAY, pytest.approx(2400))
    assert forecast.members == pytest.approx({"wma": 2400, "grey": 2400, "trend": 2400})


def test_a_later_reading_closes_a_day_whose_last_interval_never_came():
    totals = EnergyTotals("UTC", "power")
    feed(totals, half_hours(0, 1)[:-1], lambda _: 100)
    [forecast] = feed(totals, half_hours(1, 2)[:1], lambda _: 100)
    assert (forecast.start, forecast.value) == (START + DAY, pytest.approx(2400))


@pytest.mark.parametrize(("measures", "total"), [("power", 240), ("energy", 960)])
def test_values_are_mean_power_or_energy(measures, total):
    [forecast] = feed(EnergyTotals("UTC", measures), range(START, START + DAY, 900), lambda _: 10, 900)
    assert forecast.value == pytest.approx(total)


def test_readings_reproduce_the_published_daily_forecasts():
    totals = EnergyTotals("UTC", "energy")
    forecasts = feed(totals, half_hours(0, 29), lambda time: LIANYUNGANG[(time - START) // DAY] / 48)
    assert [f.members["wma"] for f in forecasts[2:]] == pytest.approx(WMA_FROM_DAY_4, abs=1)
    assert [f.members["grey"] for f in forecasts[10:]] == pytest.approx(GREY_FROM_DAY_12, abs=1)


@pytest.mark.parametrize(
    ("zone", "first", "hours"),
    [
        ("Europe/Berlin", "2024-03-29", [24, 23, 24]),
        ("Europe/Berlin", "2024-10-25", [24, 25, 24]),
        ("America/Sao_Paulo", "2018-11-02", [24, 23, 24]),  # midnight itself is skipped
        ("Australia/Lord_Howe", "2024-04-05", [24, 24.5, 24]),
        ("Asia/Kathmandu", "2024-04-05", [24, 24, 24]),
    ],
)
def test_a_day_is_as_long_as_the_local_clock_makes_it(zone, first, hours):
    start = at(first, zone)
    forecasts = feed(EnergyTotals(zone, "power"), range(start, start + 3 * DAY + HOUR, 1800), lambda _: 1)
    assert [forecast.value for forecast in forecasts] == pytest.approx(hours)
    assert forecasts[2].start == start + (24 + hours[0] + hours[1]) * HOUR


def test_a_grid_that_straddles_local_midnight_loses_nothing():
    times = range(START, START + 4 * DAY, HOUR)
    forecasts = feed(EnergyTotals("Asia/Kolkata", "energy"), times, lambda _: 1, HOUR)
    assert [forecast.value for forecast in forecasts] == pytest.approx([24] * 3)


def test_months_and_years_are_forecast_for_their_own_length():
    totals = EnergyTotals("UTC", "power")
    forecasts = [
        f for time in range(at("2023-01-01"), at("2024-05-01"), HOUR) for f in totals.add(time, HOUR, 1)
    ]
    months = [f.value / 24 for f in forecasts if f.period == "month"]
    assert months == pytest.approx([28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31, 31, 29, 31, 30, 31])
    [year] = [f for f in forecasts if f.period == "year"]
    assert (year.start, year.value) == (START, pytest.approx(366 * 24))


def test_a_meter_that_starts_part_way_waits_for_a_whole_period():
    totals = EnergyTotals("UTC", "power")
    assert feed(totals, half_hours(10.5, 11)) == []
    assert feed(totals, half_hours(11, 31), period="month") == []
    [march] = feed(totals, half_hours(31, 60), period="month")
    assert march.value == pytest.approx(31 * 2400)


@pytest.mark.parametrize(("first", "last"), [(5.1, 5.4), (5.5, 6.5), (5, 9), (5.3, 26.7), (5.3, 400)])
def test_a_gap_is_not_learned_as_low_use(first, last):
    times = [time for time in half_hours(0, last // 1 + 4) if not first <= (time - START) / DAY < last]
    forecasts = feed(EnergyTotals("UTC", "power"), times)
    assert [f.value for f in forecasts] == pytest.approx([2400] * len(forecasts))
    assert forecasts[-1].start == START + (last // 1 + 4) * DAY


def test_a_meter_that_loses_every_fourth_reading_is_still_forecast():
    forecasts = feed(
        EnergyTotals("UTC", "power"), half_hours(0, 5), lambda t: shaped(t) if t % 7200 else math.nan
    )
    assert [f.value for f in forecasts] == pytest.approx([2400] * 5)


@pytest.mark.parametrize("index", [0, 300])
def test_a_spike_is_left_out(index):
    times = half_hours(0, 10)
    forecasts = feed(
        EnergyTotals("UTC", "power"), times, lambda t: shaped(t) * (1000 if t == times[index] else 1)
    )
    assert [f.value for f in forecasts] == pytest.approx([2400] * 10, rel=0.03)


def test_a_spike_that_is_alone_in_the_first_day_does_not_reach_the_month():
    times = half_hours(0, 31)[47:]
    totals = EnergyTotals("UTC", "power")
    [february] = feed(totals, times, lambda t: 1e5 if t == times[0] else shaped(t), period="month")
    assert february.value == pytest.approx(29 * 2400)


def test_a_lasting_change_of_scale_is_learned():
    forecasts = feed(
        EnergyTotals("UTC", "power"),
        half_hours(0, 12),
        lambda t: shaped(t) * (1000 if t > START + 5.5 * DAY else 1),
    )
    assert forecasts[-1].members["wma"] == pytest.approx(2_400_000)


@pytest.mark.parametrize("until", [3.8, 6], ids=["open day", "closed day"])
@pytest.mark.parametrize("wrong", [math.nan, 5, 1e6], ids=["late", "corrected", "corrected spike"])
def test_an_amended_reading_counts_as_if_it_had_been_right(wrong, until):
    right, amended = EnergyTotals("UTC", "energy"), EnergyTotals("UTC", "energy")
    time = START + 3 * DAY + 6 * HOUR
    feed(right, half_hours(0, until))
    feed(amended, half_hours(0, until), lambda t: wrong if t == time else shaped(t))
    amended.amend(time, 1800, wrong, shaped(time))
    rest = half_hours(0, 7)[len(half_hours(0, until)) :]
    assert feed(amended, rest)[-1].members == pytest.approx(feed(right, rest)[-1].members, rel=1e-9)


def test_a_change_of_interval_in_mid_day_keeps_the_total():
    totals = EnergyTotals("UTC", "energy")
    feed(totals, half_hours(0, 0.5), lambda _: 2)
    [forecast] = feed(totals, range(START + DAY // 2, START + DAY, 900), lambda _: 3, 900)
    assert forecast.value == pytest.approx(24 * 2 + 48 * 3)


def test_a_restored_meter_carries_on_exactly():
    def noisy(time):
        return shaped(time) * (1 + math.sin(time**0.7) / 5)

    original, restored = EnergyTotals("Europe/Berlin", "power"), EnergyTotals("Europe/Berlin", "power")
    feed(original, half_hours(0, 20.5), noisy)
    restored.load(original.arrays())
    assert feed(restored, half_hours(20.5, 40), noisy) == feed(original, half_hours(20.5, 40), noisy) != []


def test_the_blend_leans_on_the_member_that_has_been_right():
    forecast = feed(
        EnergyTotals("UTC", "power"), half_hours(0, 90), lambda t: 10 + ((t - START) // DAY) ** 2
    )[-1]
    actual = 24 * (10 + 90**2)
    assert abs(forecast.value - actual) < abs(np.mean(list(forecast.members.values())) - actual) / 3


def test_only_a_meter_that_has_exported_is_forecast_to():
    def falling(floor):
        totals = EnergyTotals("UTC", "power")
        forecasts = feed(totals, half_hours(0, 9), lambda t: max(50 - 10 * ((t - START) // DAY), floor))
        return min(min(f.value, *f.members.values()) for f in forecasts)

    assert falling(0) == 0
    assert falling(-100) < 0


def test_the_methods_settings_apply():
    totals = EnergyTotals("UTC", "power", MethodOptions(wma=WmaOptions((1, 1))))
    forecast = feed(totals, half_hours(0, 3), lambda t: (t - START) // DAY)[-1]
    assert forecast.members["wma"] == pytest.approx(36)


def test_a_member_that_a_snapshot_lacks_starts_from_its_prior():
    original, restored = EnergyTotals("UTC", "power"), EnergyTotals("UTC", "power")
    feed(original, half_hours(0, 9), lambda t: 10 + (t - START) // DAY % 3)
    restored.load({name: array for name, array in original.arrays().items() if name != "member.grey"})
    np.testing.assert_array_equal(restored.arrays()["member.wma"], original.arrays()["member.wma"])
    np.testing.assert_array_equal(
        restored.arrays()["member.grey"], EnergyTotals("UTC", "power").arrays()["member.grey"]
    )
    assert math.isfinite(feed(restored, half_hours(9, 11))[-1].value)
    assert np.isfinite(restored.arrays()["member.grey"][0]).all()


def test_rescaling_is_as_if_every_reading_had_been_so_large():
    rescaled, large = EnergyTotals("UTC", "power"), EnergyTotals("UTC", "power")
    feed(rescaled, half_hours(0, 5.5))
    rescaled.rescale(3)
    feed(large, half_hours(0, 5.5), lambda t: 3 * shaped(t))
    ours, theirs = (
        feed(each, half_hours(5.5, 31), lambda t: 3 * shaped(t), period="month") for each in (rescaled, large)
    )
    assert ours[0].value == pytest.approx(theirs[0].value)
