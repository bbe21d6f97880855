"""Asks the processor for the parts of a meter that a step will read.

In a fleet, a meter has left the cache by the time of its next reading. Waiting for each table in turn
takes longer than the arithmetic; asked for together, they arrive together. The processor waits
if too many are asked for, so each stage asks for its own. No result depends on this.
"""

from metercast.models._kernels.calendar import Slot
from metercast.models._kernels.ensemble import history, least_squares
from metercast.models._kernels.ensemble.by_lead import Waiting
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.ensemble.regression import RegressionState
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.methods import same_period
from metercast.models._kernels.observation import Observation
from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.cache_lines import request
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.layout import Buffer
from metercast.models._kernels.runtime.vectors import assume

_SMALL_TABLES = 12 << 10  # bytes


@kernel
def small_tables(meter: Buffer) -> None:
    """They lie first, and nearly all are read at every step. A compact meter has little else."""
    request(meter[:_SMALL_TABLES])


@kernel
def large_tables(state: MeterState, shared: Shared, at: Slot, now: Observation) -> None:
    """The parts of a full meter that belong to this step, in the order of their use."""
    _waiting(state, shared.leads, now.step)
    _published_methods(state, shared, at)


@kernel
def outlook(state: MeterState, shared: Shared, time: int) -> None:
    own, grid = state.weather.outlook, shared.weather.conditions.grid
    if own.until[0] > time:
        first = time // grid % own.cells.shape[1]
        for channel in range(len(own.cells)):
            request(own.cells[channel, first : first + 1 + shared.paths.shape[1] * shared.interval // grid])


@kernel
def before_learning(state: MeterState, now: Observation) -> None:
    member = state.members.regression
    least_squares.prefetch(member.intraday.regressions, 0, now)
    if least_squares.is_sampled(now, 0):
        least_squares.prefetch(member.daily.regressions, 0, now)
    _history(member, now)


@kernel
def before_weather(state: MeterState, shared: Shared, now: Observation) -> None:
    weather = state.weather.full
    if shared.weather.conditions.leads[0] > 1:
        least_squares.prefetch(weather.by_lead.regressions, 0, now)
        _waiting_inputs(weather.by_lead.waiting, shared.leads, now.step)
        if least_squares.is_sampled(now, 0):
            least_squares.prefetch(weather.effect.temperature, 0, now)
            least_squares.prefetch(weather.effect.others, 0, now)


@kernel
def before_forecast(state: MeterState, shared: Shared, now: Observation) -> None:
    _weights(state.members.regression.intraday.regressions.weights, shared.horizon)
    if shared.weather.conditions.leads[0] > 1:
        _weights(state.weather.full.by_lead.regressions.weights, shared.horizon)
        _similar_days(state.members.regression, state.members.regression.daily.history.temperature, now)


@kernel
def _waiting(state: MeterState, leads: Integers, step: int) -> None:
    first = 0
    for lead in leads:
        request(state.pending[first + step % lead])
        request(state.pending_parts[first + step % lead])
        first += lead
    _waiting_inputs(state.members.regression.intraday.waiting, leads, step)


@kernel
def _waiting_inputs(waiting: Waiting, leads: Integers, step: int) -> None:
    first = 0
    for lead in leads:
        cell = first + step % lead
        first += lead
        if cell < len(waiting.due):
            request(waiting.inputs[cell])
            request(waiting.due[cell : cell + 1])
            request(waiting.uncorrected[cell : cell + 1])


@kernel
def _published_methods(state: MeterState, shared: Shared, at: Slot) -> None:
    week, year, slots = state.same_period.week, state.same_period.year, shared.slots
    in_year = same_period.year_cell(shared.rates.same_period, at)
    for table in (state.last_week, state.hwt.week, week.ewma.mean):
        request(table[at.of_week : at.of_week + slots])
    request(year.ewma.mean[in_year : in_year + slots])
    request(year.ewma.seen[in_year : in_year + 1])
    for rows in (week.ratio.actual, week.ratio.reference, year.ratio.actual, year.ratio.reference):
        request(rows[at.of_day : at.of_day + 1])
    request(state.recent.days[at.of_day])
    request(state.recent.values[at.of_day])
    for lead in shared.leads:
        request(state.recent.values[shared.horizon.slot[lead - 1]])


@kernel
def _history(member: RegressionState, now: Observation) -> None:
    past, row = member.daily.history, now.day % history.DAYS
    week = slice(max(row - 7, 0), row + 1)
    request(past.day[week])
    request(past.read[week])
    request(past.relative[row : row + 1])
    for back in (0, 1, 6, 7):
        cell = history.cell(now.day - back, now.slot, now.slots)
        request(past.load[cell : cell + 1])
    for rows in (member.daily.normal.effect, member.daily.normal.seen):
        request(rows[now.slot])
    _similar_days(member, past.load, now)


@kernel
def _similar_days(member: RegressionState, table: Floats | Integers, now: Observation) -> None:
    for similar in range(member.analogues.size[0]):
        start = member.analogues.row[similar] * now.slots + now.slot
        request(table[start : start + now.slots])


@kernel
def _weights(weights: Floats, horizon: Horizon) -> None:
    """Each anchor is read only at the times of day that lie near its lead."""
    parts = weights.shape[1] - 1
    for anchor in range(len(weights)):
        request(weights[anchor, parts])
    asked = -1, -1
    for index in range(horizon.worked[0]):
        assume(index >= 0)
        anchor, part = min(horizon.anchor[index], len(weights) - 1), int(horizon.phase[index] * parts)
        if (anchor, part) != asked:
            request(weights[anchor, part])
            request(weights[max(anchor - 1, 0), part])
            asked = anchor, part
