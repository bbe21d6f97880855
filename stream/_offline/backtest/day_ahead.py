"""The backtest at a gate: it scores the engine's own `day_ahead` messages."""

import math
from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime
from typing import Any

import numpy as np
import orjson
from numpy.typing import NDArray

from metercast.models._facade import model_names
from metercast.stream._common.columns import Columns
from metercast.stream._common.records import Decoded, Item, Reading, Tick
from metercast.stream._common.times import instants, local_day, local_instant
from metercast.stream._engine import Output
from metercast.stream._engine.learner import Learner
from metercast.stream._engine.timetable import Gate
from metercast.stream._offline.backtest.input_notes import InputNotes
from metercast.stream._offline.backtest.overloads import note_overloads
from metercast.stream._offline.backtest.rolling import note_weather, note_weights
from metercast.stream._offline.backtest.series import LoadSeries, Unscorable
from metercast.stream._offline.backtest.trial import Trial
from metercast.stream._offline.backtest.watching import WatchedEngine
from metercast.stream._settings.meter import delay_of, forecast_span, schedule_span

# The cell of a day_ahead message's origin, the leads before its day, and the message.
Issued = tuple[int, int, dict[str, Any]]


def forecast_days_ahead(
    batches: Iterable[Columns], series: LoadSeries, start: int, with_inputs: bool = False
) -> Trial:
    """Of the days that begin at cell `start` or later. A lead that falls outside its message's day is NaN."""
    own, interval = series.settings, series.interval
    first_time = int(series.time[0])
    room = math.ceil(max(forecast_span(own), schedule_span(own)).total_seconds() / interval)
    trial = Trial(series.with_room_for(room), np.zeros(0, np.int64), own.model, {})
    messages: list[Issued] = []
    trial.external = set(own.external_members)
    notes = InputNotes(trial.series) if with_inputs else None
    missed = 0  # the end of the newest tick's next day

    def look(learner: Learner | None, record: Decoded, outputs: list[Output]) -> None:
        nonlocal missed
        if type(item := record.items[0]) is Tick:
            missed = local_instant(local_day(item.time, own.timezone) + 2, own.timezone)
        if not learner:
            return
        if notes:
            notes.take(learner)
        for _, _, value in outputs:
            message = orjson.loads(value)
            if type(item) is not Tick and datetime.fromisoformat(message["start"]).timestamp() < missed:
                continue  # its tick sent none, and these readings came after that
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
                note_weights(trial, learner)
                if notes:
                    notes.keep(int(origin))

    engine = WatchedEngine(series, ("day_ahead",), look)
    engine.watch(batches, _passing_gates(series, max(start - room - 1, 1)), with_inputs)
    if not messages:
        raise Unscorable(
            "has no day_ahead message in the test span; give an earlier --from or more --test-days"
        )
    fill_from_messages(trial, messages, (*model_names(own.profile), *own.external_members), own.quantiles)
    note_weather(trial, engine)
    if notes:
        notes.hand_to(trial)
    return trial


def _passing_gates(series: LoadSeries, first: int) -> NDArray[np.int64]:
    """The cells, from `first` on, whose readings pass a gate."""
    assert series.settings.gate
    gate = Gate(series.settings.gate, series.settings.timezone, series.interval)
    return first + np.flatnonzero(np.diff([gate.passed(time) for time in series.time[first - 1 :].tolist()]))


def with_late_ticks(records: Iterable[list[Item]], series: LoadSeries) -> Iterator[list[Item]]:
    """Each gate's tick comes when the readings have reached `reading_delay` before it."""
    own = series.settings
    assert own.gate
    zone, delay = own.timezone, delay_of(own)
    first, last = (local_day(int(series.time[at]), zone) for at in (0, -1))
    gates = deque(local_instant(day, zone, own.gate) for day in range(first, last))
    by_its_end = own.stamp == "end" or own.cumulative
    for record in records:
        if type(reading := record[-1]) is Reading:
            end = instants(reading.time, zone)[0] if reading.local else reading.time
            if reading.normalised or not by_its_end:
                end += 1 if own.resample else series.interval
            # A stamp that is far ahead was rejected, and must not use the gates up.
            while gates and gates[0] - delay < end <= series.time[-1] + series.interval:
                yield [Tick(gates.popleft())]
        yield record


def fill_from_messages(
    trial: Trial, messages: Sequence[Issued], models: Iterable[str], levels: Iterable[float]
) -> None:
    trial.origins = np.array([origin for origin, _, _ in messages])
    shape = len(messages), trial.series.horizon
    trial.forecasts = {name: np.full(shape, np.nan, np.float32) for name in models}
    trial.quantiles = {level: np.full(shape, np.nan, np.float32) for level in levels}
    for row, (_, skipped, message) in enumerate(messages):
        leads = slice(skipped, skipped + len(message["values"]))
        for name, values in (message.get("members", {}) | {trial.published: message["values"]}).items():
            trial.forecasts[name][row, leads] = values
        for level, table in trial.quantiles.items():
            table[row, leads] = message["quantiles"][str(level)]
        note_overloads(trial, row, message)
