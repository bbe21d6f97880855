"""The backtest at a gate: it scores the engine's own `day_ahead` messages."""

import math
from collections.abc import Iterable
from datetime import datetime

import numpy as np
import orjson

from metercast.models._facade import model_names
from metercast.stream._common.records import Item
from metercast.stream._offline.backtest.input_notes import InputNotes
from metercast.stream._offline.backtest.rolling import engine_for, learner_of, note_weather, note_weights
from metercast.stream._offline.backtest.series import LoadSeries, Unscorable
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._settings.meter import forecast_span


def forecast_days_ahead(
    records: Iterable[list[Item]], series: LoadSeries, start: int, with_inputs: bool = False
) -> Trial:
    """Of the days that begin at cell `start` or later. A lead that falls outside its message's day is NaN."""
    engine, own, interval = engine_for(series, kinds=("day_ahead",)), series.settings, series.interval
    first_time = int(series.time[0])
    trial, messages = Trial(series, np.zeros(0, np.int64), own.model, {}), []
    trial.external = set(own.external_members)
    trial.series = series.with_room_for(math.ceil(forecast_span(own).total_seconds() / interval))
    notes = InputNotes(trial.series) if with_inputs else None
    for record in records:
        outputs = engine.apply(record)
        if notes and (learner := learner_of(engine, series)):
            notes.take(learner)
        for _, _, value in outputs:
            message = orjson.loads(value)
            origin, first = (
                (datetime.fromisoformat(message[name]).timestamp() - first_time) / interval
                for name in ("origin", "start")
            )
            if (
                message["interval_seconds"] == interval
                and origin.is_integer()
                and origin + 1 >= series.season  # Holt-Winters has nothing to say before
                and start <= first < len(series.time)
            ):
                messages.append((int(origin), int(first - origin) - 1, message))
                note_weights(trial, engine.meters[series.meter].learner)
                if notes:
                    notes.keep(int(origin))
    if not messages:
        raise Unscorable(
            "has no day_ahead message in the test span; give an earlier --from or more --test-days"
        )

    trial.origins = np.array([origin for origin, _, _ in messages])
    shape = len(messages), trial.series.horizon
    names = *model_names(own.profile), *own.external_members
    trial.forecasts = {name: np.full(shape, np.nan, np.float32) for name in names}
    trial.quantiles = {level: np.full(shape, np.nan, np.float32) for level in own.quantiles}
    for row, (_, skipped, message) in enumerate(messages):
        leads = slice(skipped, skipped + len(message["values"]))
        for name, values in (message["members"] | {own.model: message["values"]}).items():
            trial.forecasts[name][row, leads] = values
        for level, values in (message.get("quantiles") or {}).items():
            trial.quantiles[float(level)][row, leads] = values
    note_weather(trial, engine)
    if notes:
        notes.hand_to(trial)
    return trial
