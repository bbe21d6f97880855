"""The numbers behind the page's charts. Local times are seconds since 1970 on the meter's clock."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade import CHANNELS
from metercast.models._facade.compiled import Floats, date_of, shared_calendar
from metercast.stream._common.times import DAY
from metercast.stream._offline.backtest.measures import ratio
from metercast.stream._offline.backtest.pool import Pool, TrialSums
from metercast.stream._offline.backtest.text import baseline, decimals
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._settings.fields import spell_duration


def scores_view(pool: Pool) -> dict[str, Any]:
    """Lists in place of maps: JavaScript would reorder names that look like numbers."""
    scores, by_lead, by_time = pool.by_model(), pool.by_lead(), pool.by_time_of_day()
    by_month = pool.by_month()
    return {
        "published": pool.published,
        "baseline": baseline(pool.models),
        "leads": pool.lead_seconds(),
        "times": list(by_time),
        "months": list(by_month),
        "overloads": [
            each | {"flow": flow, "by_meter": list(each["by_meter"].items())}
            for flow, each in pool.overloads.scores().items()
        ],
        "models": [
            {
                "name": model,
                "score": scores[model],
                "byLead": [at_lead[model] for at_lead in by_lead.values()],
                "byMonth": [in_month[model] for in_month in by_month.values()],
                "byTime": [at_time[model] for at_time in by_time.values()],
            }
            for model in pool.models
        ],
    }


def meter_view(trial: Trial, sums: TrialSums) -> dict[str, Any]:
    series, alone = trial.series, Pool()
    alone.add_sums(sums)
    naive, levels = baseline(alone.models), sorted(trial.quantiles)
    lines = {"forecast": trial.forecasts[trial.published], "naive": trial.forecasts[naive]}
    if len(levels) > 1:
        lines |= {"low": trial.quantiles[levels[0]], "high": trial.quantiles[levels[-1]]}
    actual = series.value[trial.span]
    places = decimals(float(np.nanmean(np.abs(actual))))
    stitched = {"actual": actual} | {name: _stitch(trial, table) for name, table in lines.items()}
    return scores_view(alone) | {
        "meter": series.meter,
        "unit": series.settings.unit,
        "zone": series.settings.timezone,
        "period": series.period,
        "levels": levels,
        "start": int(trial.span_clock[0]),
        "steps": np.diff(trial.span_clock),
        "trace": {name: line.round(places).astype(np.float32) for name, line in stitched.items()},
        "weather": _weather(trial),
        "days": _days(trial, naive),
        "weights": _weights(trial),
    }


def _stitch(trial: Trial, table: Floats) -> NDArray[np.float64]:
    """One line from many forecasts: where they overlap, the one made nearest to a day before."""
    line = np.full(len(trial.span_clock), np.nan)
    for step in sorted(range(trial.series.horizon), key=lambda step: -abs(step + 1 - trial.series.slots)):
        asked = trial.asked[:, step]
        line[trial.targets[asked, step] - trial.span.start] = table[asked, step]
    return line


def _weather(trial: Trial) -> list[dict[str, Any]]:
    """What the readings carried, and elsewhere the station's."""
    unknown, found = np.full(len(trial.series.time), np.nan), []
    for channel in CHANNELS:
        own, station = (
            source.get(channel.name, unknown) for source in (trial.series.weather, trial.station_weather)
        )
        values = np.where(np.isnan(own), station, own)[trial.span]
        if not np.isnan(values).all():
            found.append(
                {"name": channel.name, "unit": channel.unit, "values": values.round(1).astype(np.float32)}
            )
    return found


def _days(trial: Trial, naive: str) -> list[dict[str, Any]]:
    scored, settings = ~np.isnan(trial.actual), trial.series.settings
    days, index = np.unique(trial.days[scored], return_inverse=True)
    error, naive_error = trial.error(trial.published)[scored], trial.error(naive)[scored]
    # An interval counts once, however many forecasts reached it.
    targets = trial.targets[scored]
    share = 1 / np.bincount(targets)[targets]
    columns = (1, np.abs(trial.actual[scored]), error, np.abs(error), np.abs(naive_error))
    sums = [np.bincount(index, share * column).tolist() for column in columns]
    holidays = shared_calendar(
        settings.timezone, settings.holidays, settings.extra_holidays, settings.holiday_categories
    ).holidays
    daily = trial.series.period in (None, "day")
    return [
        {
            "start": day * DAY,
            "holiday": "; ".join(holidays.names(date_of(day))) if daily else "",
            "total": absolute,
            "mae": absolute / count,
            "wape": ratio(100 * absolute, load),
            "bias": ratio(100 * signed, load),
            "naive": ratio(100 * naive_absolute, load),
        }
        for day, count, load, signed, absolute, naive_absolute in zip(days.tolist(), *sums, strict=True)
    ]


def _weights(trial: Trial) -> dict[str, Any] | None:
    if not trial.weights:
        return None
    samples = list(trial.weights.values())
    leads = [anchor * trial.series.interval for anchor in trial.anchors]
    cells = trial.series.time[trial.span].searchsorted(list(trial.weights))
    return {
        "times": trial.span_clock[cells],
        "leads": [spell_duration(lead) for lead in leads],
        "members": [
            {"name": name, "byLead": np.array([sample[name] for sample in samples]).T.round(3).tolist()}
            for name in samples[0]
        ],
    }
