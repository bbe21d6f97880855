"""Steps readings one after another, for as long as each is the next of a linked meter and causes nothing."""

import math

import numpy as np

from metercast.models._kernels.alerts import accuracy, judge
from metercast.models._kernels.alerts.terms import TERMS, Record, Verdict
from metercast.models._kernels.calendar import DAY, HOUR, PAGE_LAYOUT, PAGE_TABLE, local_seconds, view_page
from metercast.models._kernels.meter.state import Shared, view_shared
from metercast.models._kernels.meter.step import FALSE_START, SUSPECT
from metercast.models._kernels.punctual import grid, thermometer
from metercast.models._kernels.punctual.bounds import copy, keep_within
from metercast.models._kernels.punctual.links import (
    LearnerFields,
    MeterFields,
    learner_at,
    meter_at,
    model_at,
    plan_at,
)
from metercast.models._kernels.rows import HIGHEST
from metercast.models._kernels.runtime.addresses import Fields, array_reader, call, fields, fields_reader
from metercast.models._kernels.runtime.cache_lines import request
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.layout import TABLE_WIDTH, Buffer
from metercast.models._kernels.weather.channels import CHANNEL_NAMES

SLOTS = 64  # the most rows in one call
ROW = np.dtype(
    [
        ("meter_at", np.int64),
        ("offset", np.int64),
        ("time", np.int64),
        ("value", np.float64),
        ("load", np.float64),  # after `scale`
        ("weather", np.float64, len(CHANNEL_NAMES)),
        ("station_at", np.int64),  # its station's window, or 0 for none
        ("station_start", np.int64),  # and the interval for which that was found
        ("station_plan_at", np.int64),
        ("history", np.bool_),
        ("estimated", np.bool_),
        ("normalised", np.bool_),
    ],
    align=True,
)
# What is told of a reading: its row, start and flags, whether it is shown, and whether it closes a day.
# Its outputs are in the slot of the same number.
NEWS = 5
VERDICTS = len(judge.STATES), len(Verdict._fields)
ALERT_BYTES = judge.STATE.itemsize
_PAGE_BYTES = len(PAGE_LAYOUT.new())
_TEMPERATURE = CHANNEL_NAMES.index("temperature")


@fields
class SweepFields(Fields):
    __slots__ = ()
    rows_at: int
    row: int  # the next
    end: int
    shift: int  # from a row's offset to its place in the log
    skips: bool  # the records that a meter's snapshot covers
    within_record: bool  # else each row is one
    scores: bool
    shown_from: int  # no forecast with an earlier origin is wanted
    watermark: int  # a live reading past this is the last
    # What the last call did:
    taken: int
    taken_at: int  # their rows
    live: int
    told: int
    news_at: int
    moved: bool  # the watermark
    refused: bool  # the next row needs the general way, and not just preparing
    # Working space:
    verdicts_at: int
    spare_alerts_at: int


_sweep_at, _rows_at = fields_reader(SweepFields), array_reader(ROW)
_bytes_at, _integers_at = array_reader(np.uint8), array_reader(np.int64)
_singles_at, _doubles_at = array_reader(np.float32), array_reader(np.float64)
_alerts_at, _terms_at = array_reader(judge.STATE), array_reader(TERMS)


@kernel
def step_rows(address: int) -> None:
    """From `row` on, which is left at the first that was not taken."""
    sweep = _sweep_at(address)
    rows = _rows_at(sweep.rows_at, (sweep.end,))
    sweep.taken = sweep.live = sweep.told = 0
    sweep.moved = sweep.refused = False
    while sweep.row < sweep.end and not sweep.moved:
        row = rows[sweep.row]
        meter = meter_at(row.meter_at)
        if not (sweep.skips and row.offset <= meter.offset):
            if not meter.linked_until or (learner_at(meter.learner_at).has_station and not row.station_start):
                return
            if not (_is_punctual(meter, row) and _step(sweep, meter, row)):
                sweep.refused = True
                return
            _integers_at(sweep.taken_at, (SLOTS,))[sweep.taken] = sweep.row
            sweep.taken += 1
        sweep.row += 1


@kernel
def _is_punctual(meter: MeterFields, row: Record) -> bool:
    intervals, learner = grid.grid_at(meter.grid_at), learner_at(meter.learner_at)
    start, degrees = intervals.origin + intervals.interval, row.weather[_TEMPERATURE]
    plan = plan_at(learner.plan_at)
    model = model_at(plan.model_at)
    row.load = row.value if plan.scale == 1 else row.value * plan.scale + 0.0  # adding turns -0.0 into 0.0
    if not plan.lowest <= row.load <= plan.highest:
        return False
    if not (
        math.isnan(degrees)
        or (meter.thermometer_at and thermometer.agrees(meter.thermometer_at, row.time, degrees))
    ):
        return False
    if learner.has_station and (row.station_start != start or row.station_plan_at != learner.plan_at):
        return False
    in_time = model.page_start <= start < min(model.page_end, meter.linked_until)
    return in_time and grid.is_next(intervals, row.time, row.normalised)


@kernel
def _step(sweep: SweepFields, meter: MeterFields, row: Record) -> bool:
    """Returns False, with only the models stepped, if the reading is a suspect or changes an alert."""
    intervals, learner = grid.grid_at(meter.grid_at), learner_at(meter.learner_at)
    plan, start, live = plan_at(learner.plan_at), intervals.origin + intervals.interval, not row.history
    model = model_at(plan.model_at)
    state = _bytes_at(learner.state_at, (model.state_bytes,))
    common = _bytes_at(model.shared_at, (model.shared_bytes,))
    table = _integers_at(model.table_at, (model.table_rows, TABLE_WIDTH))
    page = _bytes_at(model.page_at, (_PAGE_BYTES,))
    shared = view_shared(common, table)
    shown = live and start >= max(sweep.shown_from, learner.shown_from)
    closes, reach = start >= learner.closes_from, shared.paths.shape[1]
    # The rest of a record may give its meter a rating, whose risk looks further than the horizon.
    wanted = reach if closes or (live and sweep.within_record) else plan.horizon if shown else 1
    request(_bytes_at(learner.alerts_at, (ALERT_BYTES,)))
    _give_weather(shared, row, learner.has_station)
    learner.flags = call(model.step_at, (state, common, table, page, start, row.load, True, wanted))
    _take_weather_back(shared)
    past = shared.past[: HIGHEST + 1]
    if plan.uncut_at:
        uncut = _singles_at(plan.uncut_at, shared.forecast.shape)
        keep_within(shared.forecast, uncut, shared.members, past, plan.low, plan.high)
    if learner.flags == FALSE_START or learner.flags & SUSPECT:
        learner.handed_back = True
        return False
    if not row.estimated:
        if _would_alert(sweep, learner, shared, page, start, row.load, live):
            learner.handed_back = True
            return False
        if live and sweep.scores:
            learner.scored = accuracy.add(plan.scores_at, past, row.load, learner.scored)

    grid.advance(intervals, row.load)
    if not math.isnan(row.weather[_TEMPERATURE]):
        thermometer.follow(meter.thermometer_at, row.time, row.weather[_TEMPERATURE])
    cell = (start - learner.day_start) // intervals.interval
    power = row.load * HOUR / intervals.interval if plan.is_energy else row.load
    _doubles_at(learner.today_at, (cell + 1,))[cell] = power
    learner.stepped = learner.origin = start
    sweep.live += live
    if not sweep.within_record:
        learner.published, meter.offset = start, row.offset + sweep.shift
        if live:
            meter.heard, sweep.moved = meter.offset, start > sweep.watermark
    if shown:
        _keep(shared, plan.outputs_at, sweep.told, plan.horizon)
    if closes:
        meter.linked_until = 0  # until the engine has opened the next day
        copy(shared.paths[shared.published :], _singles_at(plan.paths_at, (SLOTS, 1, reach))[sweep.told])
    if shown or closes or learner.tells:
        news = _integers_at(sweep.news_at, (SLOTS, NEWS))[sweep.told]
        news[0], news[1], news[2], news[3], news[4] = sweep.row, start, learner.flags, shown, closes
        sweep.told += 1
    return True


@kernel
def _give_weather(shared: Shared, row: Record, has_station: bool) -> None:
    weather = shared.weather.conditions
    for channel in range(len(weather.measured)):
        weather.measured[channel] = row.weather[channel]
    if has_station and row.station_at:
        copy(_singles_at(row.station_at, weather.station.shape), weather.station)
        weather.has_station[0] = 1


@kernel
def _take_weather_back(shared: Shared) -> None:
    weather = shared.weather.conditions
    for channel in range(len(weather.measured)):
        weather.measured[channel] = math.nan
    weather.has_station[0] = 0


@kernel
def _would_alert(
    sweep: SweepFields,
    learner: LearnerFields,
    shared: Shared,
    page: Buffer,
    start: int,
    value: float,
    live: bool,
) -> bool:
    """If so, the alerts are left as they were. If not, they have learned the reading."""
    alerts, spare = (
        _bytes_at(learner.alerts_at, (1, ALERT_BYTES)),
        _bytes_at(sweep.spare_alerts_at, (1, ALERT_BYTES)),
    )
    copy(alerts, spare)
    changed = judge.judge(
        _alerts_at(learner.alerts_at, (1,)),
        _terms_at(plan_at(learner.plan_at).terms_at, (1,)),
        shared.past,
        shared.forecast,
        shared.published,
        start,
        local_seconds(view_page(page, PAGE_TABLE), start) % DAY,
        value,
        learner.flags | learner.firing | judge.LIVE * live,
        _doubles_at(sweep.verdicts_at, VERDICTS),
    )
    if live and changed:
        copy(spare, alerts)
    return live and changed


@kernel
def _keep(shared: Shared, outputs_at: int, slot: int, horizon: int) -> None:
    """The next step overwrites the model's outputs."""
    own, members = len(shared.forecast), len(shared.members) * shared.show_members
    outputs = _singles_at(outputs_at, (SLOTS, own + members, horizon))[slot]
    copy(shared.forecast, outputs[:own])
    copy(shared.members, outputs[own:])
