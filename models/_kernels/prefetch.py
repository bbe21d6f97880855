"""Asks the processor for the parts of a meter that a step will read.

In a fleet, a meter has left the cache by the time of its next reading. Waiting for each table in turn
takes longer than the arithmetic; asked for together, they arrive together. No result depends on this.
"""

from collections.abc import Callable
from typing import Any, cast

from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from metercast.models._kernels.arrays import Integers
from metercast.models._kernels.calendar import Slot
from metercast.models._kernels.ensemble.moment import Moment
from metercast.models._kernels.ensemble.regression import Regressions, is_sampled
from metercast.models._kernels.jit import kernel
from metercast.models._kernels.layout import Buffer
from metercast.models._kernels.meter_state import MeterState

_LINE = 64  # bytes
_SMALL_TABLES = 12 << 10
_READ, _KEEP_NEAR, _DATA = (ir.IntType(32)(flag) for flag in (0, 2, 1))


def _request(_typing: Any, kind: Any) -> Any:
    def generate(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array = context.make_array(kind)(context, builder, arguments[0])
        start, size = (
            builder.bitcast(array.data, cgutils.voidptr_t),
            builder.mul(array.nitems, array.itemsize),
        )
        signature = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[ir.IntType(32)] * 3])
        function = cgutils.get_or_insert_function(builder.module, signature, "llvm.prefetch.p0")
        with cgutils.for_range_slice(builder, size.type(0), size, size.type(_LINE)) as (offset, _):
            builder.call(function, [builder.gep(start, [offset]), _READ, _KEEP_NEAR, _DATA])
        return context.get_dummy_value()

    return types.none(kind), generate


request = cast(Callable[[Any], None], intrinsic(_request))


@kernel
def small_tables(meter: Buffer) -> None:
    """They lie first, and nearly all are read at every step. A compact meter has little else."""
    request(meter[:_SMALL_TABLES])


@kernel
def large_tables(state: MeterState, leads: Integers, at: Slot, now: Moment, weather: bool) -> None:
    """The parts of a full meter that belong to this step, in the order of their use."""
    stack, slots, waiting, first = state.stack, now.slots, state.stack.intraday.waiting, 0
    for lead in leads:
        cell = first + now.step % lead
        first += lead
        request(state.pending[cell])
        request(state.pending_parts[cell])
        if cell < len(waiting.due):
            request(waiting.inputs[cell])
            request(waiting.due[cell : cell + 1])
            request(state.weather.layer.waiting.due[cell : cell + 1])
    for table in (state.last_week, state.hwt.week):
        request(table[at.of_week : at.of_week + slots])
    week, year = state.same_period.week, state.same_period.year
    for table in (week.ewma.mean[at.of_week :], year.ewma.mean[at.of_year :]):
        request(table[:slots])
    for rows in (week.ratio.actual, week.ratio.reference, year.ratio.actual, year.ratio.reference):
        request(rows[at.of_day : at.of_day + 1])
    request(state.recent.days[at.of_day])
    request(state.recent.values[at.of_day])
    _regressions(stack.intraday.regressions, now)
    _regressions(stack.daily.regressions, now)
    for rows in (stack.daily.normal.effect, stack.daily.normal.seen):
        request(rows[at.of_day])
    for member in range(stack.analogues.size[0]):
        start = stack.analogues.row[member] * slots + at.of_day
        request(stack.daily.history.load[start : start + slots])
    for lead in leads:
        request(state.recent.values[(at.of_day + lead) % slots])
    request(stack.intraday.regressions.weights)
    if weather:
        _regressions(state.weather.layer.regressions, now)
        _regressions(state.weather.daily, now)
        request(state.weather.layer.regressions.weights)
        request(state.weather.air.yesterday)
        request(state.weather.air.usual)


@kernel
def _regressions(state: Regressions, now: Moment) -> None:
    parts = state.weights.shape[1] - 1
    for which in range(len(state.weights)):
        if is_sampled(now, which) or which == 0 < len(state.weights) - 1:
            for part in (parts, int(now.phase * parts)):
                request(state.weights[which, part])
                request(state.noise[which, part : part + 1])
                request(state.days[which, part : part + 1])
                request(state.covariance[which, part])
