"""The compiled calls that the engine makes on a meter."""

import math

from metercast.models._kernels import rows
from metercast.models._kernels.calendar import DAY, PAGE_TABLE, Page, Slot, follows_holiday, locate, view_page
from metercast.models._kernels.ensemble import habit, horizon, pending, regression
from metercast.models._kernels.meter import (
    combine,
    corrections,
    doubt,
    following,
    forgetting,
    giving_way,
    guard,
    input_steps,
    prefetch,
    publish,
    published_methods,
    screening,
    weather_steps,
)
from metercast.models._kernels.meter.state import MeterState, Shared, view_shared, view_state
from metercast.models._kernels.methods import hwt
from metercast.models._kernels.network import member as network
from metercast.models._kernels.observation import Observation, with_load
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.layout import Buffer, Table
from metercast.models._kernels.weather import outlook

WARMING = 1
SUSPECT = 2
IN_DOUBT = 4
WITHHELD = 8  # a surprise, which the settled models did not learn
RETURNED = 16  # it ended a surprise, which the short leads were following
FALSE_START = -1  # the first readings were wrong: the caller must clear the meter, and step again
_WARMING_DAYS = 7
_MOSTLY = 0.5  # a forecast is in doubt if more of it has given way to the network


@kernel
def step(
    meter: Buffer,
    common: Buffer,
    table: Table,
    days: Buffer,
    time: int,
    reading: float,
    learn: bool,
    wanted: int,
) -> int:
    """Score, learn, then forecast. Only the first `wanted` leads of the outputs are sure to be written."""
    prefetch.small_tables(meter)
    shared = view_shared(common, table)
    state = view_state(meter, shared.state_table)
    page = view_page(days, PAGE_TABLE)
    at = locate(page, time, shared.interval, shared.slots)
    prefetch.outlook(state, shared, time)
    horizon.move_to(shared.horizon, page, time, shared.interval, shared.slots)
    number = time // shared.interval
    missed = max(number - state.origin[0] // shared.interval - 1, 0) if state.learned[0] else 0
    weather_steps.observe(state, shared, time)
    if shared.full:
        prefetch.large_tables(state, shared, at, _observe(state, shared, page, at, time, math.nan))
    _collect(state, shared, at, number, missed)
    doubted = state.doubt.span.seconds[0] > 0
    followed = doubted and shared.published == rows.ENSEMBLE
    fate = screening.judge(state, shared, page, at, time, reading) if learn else screening.SUSPECT
    if fate == screening.FALSE_START:
        return FALSE_START
    if fate == screening.RESCALED:
        _convert_waiting(state, shared, at, number)
    for anchor in range(len(shared.leads)):
        shared.past[rows.LAST_WEEK, anchor] *= guard.as_read_last_week(state.guard, time)
    suspect, learn = learn and fate == screening.SUSPECT, fate in (screening.LEARNED, screening.RESCALED)
    load = guard.inward(state.guard, reading) if learn else math.nan
    now, state.origin[0] = _observe(state, shared, page, at, time, load), time
    if shared.full:
        prefetch.before_learning(state, now)
    if missed or not learn:
        hwt.skip(state.hwt, shared.rates.hwt, missed + (not learn))
    if learn:
        published_methods.learn(state, shared, at, load)
        state.learned[0] += 1
        state.latest[0] = load
    # The band and the network take surprises too.
    seen = with_load(now, math.nan if fate == screening.SUSPECT else guard.inward(state.guard, reading))
    if fate != screening.SUSPECT:
        publish.learn(state, shared, seen)
    if shared.full:
        prefetch.before_weather(state, shared, now)
    combine.learn(state, shared, page, now)
    giving_way.learn(state, shared, page, seen)
    urgent = fate == screening.WITHHELD or (doubted and fate != screening.SUSPECT)
    network.learn(state.network, shared.network, page, seen, state.learned[0], not missed, urgent)

    # A day's sum limits every lead. Inputs read all leads, and a compact meter would save next to nothing.
    reach = shared.paths.shape[1]
    least = shared.slots if shared.full and not len(shared.informing.rows) else reach
    horizon.narrow(shared.horizon, wanted, least, shared.slots)
    given_way = _forecast(state, shared, page, at, now, seen)
    if given_way > _MOSTLY and shared.horizon.sure[0] < reach:
        horizon.narrow(shared.horizon, wanted, reach, shared.slots)
        given_way = _forecast(state, shared, page, at, now, seen)
    following.forecast(state, shared)
    if len(shared.informing.rows):
        given_way *= input_steps.step(state, shared, page, at, seen)
    surprised = state.doubt.span.seconds[0] > 0 and not doubt.was_expected(state.doubt, at.of_week)
    in_doubt = shared.published == rows.ENSEMBLE and (surprised or given_way > _MOSTLY)
    publish.with_quantiles(state, shared)
    if in_doubt and fate == screening.WITHHELD:
        following.widen(state, shared)
    pending.keep(state.pending, shared.kept, shared.leads, now.step, shared.paths)
    pending.keep(state.pending_parts, shared.kept_parts, shared.leads, now.step, shared.paths)
    publish.in_present_unit(shared, state.guard.gain[0])
    warming = state.learned[0] < _WARMING_DAYS * shared.slots
    withheld, returned = fate == screening.WITHHELD, followed and fate == screening.LEARNED
    flags = WARMING * warming | SUSPECT * suspect | IN_DOUBT * in_doubt | WITHHELD * withheld
    return int(flags | RETURNED * (returned and not state.doubt.weeks[at.of_week]))


@kernel
def _forecast(
    state: MeterState, shared: Shared, page: Page, at: Slot, now: Observation, seen: Observation
) -> float:
    """Returns the share that has given way, at most. It can be called again, for more leads."""
    if shared.full:
        prefetch.before_forecast(state, shared, now)
    published_methods.forecast(state, shared, at)
    combine.forecast(state, shared, page, now)
    return giving_way.forecast(state, shared, page, seen)


@kernel
def _observe(state: MeterState, shared: Shared, page: Page, at: Slot, time: int, load: float) -> Observation:
    state.negative[0] |= load < 0
    return Observation(
        step=time // shared.interval,
        day=at.day,
        slot=at.of_day,
        slots=shared.slots,
        phase=(at.of_day + 0.5) / shared.slots,
        load=load,
        scale=state.guard.scale[0],
        signed=state.negative[0] != 0,
        holiday=follows_holiday(page, at.day),
    )


@kernel
def _collect(state: MeterState, shared: Shared, at: Slot, step: int, missed: int) -> None:
    """Find what was forecast for this step."""
    pending.collect(state.pending, shared.kept, shared.leads, step, missed, shared.past)
    pending.collect(state.pending_parts, shared.kept_parts, shared.leads, step, missed, shared.past)
    if len(shared.informing.rows):
        work = shared.informing
        pending.collect(state.informing.pending, work.rows, shared.leads, step, missed, work.past)
    if shared.recalls:
        published_methods.recall(state, shared, at)


@kernel
def _convert_waiting(state: MeterState, shared: Shared, at: Slot, step: int) -> None:
    """What was published before a change of load stays as it was. Before a change of unit, it is void."""
    factor = state.guard.gain[0] / state.guard.former_gain[0]
    if guard.is_new_unit(factor):
        _collect(state, shared, at, step, shared.leads[-1])
        return
    for column, row in enumerate(shared.kept):
        if row in (rows.ENSEMBLE, rows.LOWEST, rows.HIGHEST):
            for cell in range(len(state.pending)):
                state.pending[cell, column] /= factor
    _collect(state, shared, at, step, 0)


@kernel
def amend(meter: Buffer, common: Buffer, table: Table, days: Buffer, time: int, reading: float) -> None:
    """Replace a reading where readings are kept. What the recursions drew from it cannot be undone."""
    shared = view_shared(common, table)
    state = view_state(meter, shared.state_table)
    page = view_page(days, PAGE_TABLE)
    if not 0 <= state.origin[0] - time <= 8 * DAY:
        return
    load = guard.inward(state.guard, reading)
    if guard.is_out_of_range(state.guard, load, shared.interval):
        slot = locate(page, time, shared.interval, shared.slots).of_day
        load = habit.usual(state.members.habit, slot, state.guard.scale[0])
    corrections.replace(state, shared, page, time, load)


@kernel
def forget(meter: Buffer, common: Buffer, table: Table, days: Buffer, start: int, end: int) -> None:
    shared = view_shared(common, table)
    state, page = view_state(meter, shared.state_table), view_page(days, PAGE_TABLE)
    forgetting.forget(state, shared, page, start, end)
    network.outdate(state.network)
    if shared.full:
        time = state.origin[0]
        now = _observe(state, shared, page, locate(page, time, shared.interval, shared.slots), time, math.nan)
        regression.retrace(state.members.regression, shared.regression, state.members.habit, page, now)


@kernel
def announce(
    meter: Buffer, common: Buffer, table: Table, channel: int, start: int, interval: int, values: Floats
) -> None:
    """Keep a forecast of one weather channel, if the profile uses it."""
    shared = view_shared(common, table)
    state = view_state(meter, shared.state_table)
    own, grid = state.weather.outlook, shared.weather.conditions.grid
    if channel < len(own.cells):
        outlook.store(own, grid, channel, state.origin[0], start, interval, values)
