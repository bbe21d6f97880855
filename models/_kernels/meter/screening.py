"""Decides what becomes of a reading: `guard` finds what cannot be load, and `doubt` what is surprising."""

import math

import numpy as np

from metercast.models._kernels import rows
from metercast.models._kernels.calendar import DAY, HOUR, Page, Slot, locate
from metercast.models._kernels.ensemble import habit, named_days
from metercast.models._kernels.inputs import informing
from metercast.models._kernels.meter import corrections, doubt, factor, guard
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.network import member as network
from metercast.models._kernels.runtime.jit import kernel

# RESCALED is learned too, under a new gain. WITHHELD is followed at short leads, and SUSPECT is not.
LEARNED, RESCALED, WITHHELD, SUSPECT, FALSE_START = range(5)

_ENDED = 2.5  # in usual errors at the lead of a span's age: so close to the forecast, it has ended
_HOLIDAYS_DOING = 4 * HOUR  # a longer surprise on a holiday is more likely the holiday than a fault


@kernel
def judge(state: MeterState, shared: Shared, page: Page, at: Slot, time: int, reading: float) -> int:
    """`shared.past` holds what was forecast for the reading."""
    load, scale, span = guard.inward(state.guard, reading), state.guard.scale[0], state.doubt.span
    expected, day_ahead = _expected(state, shared, at), shared.past[rows.SETTLED, shared.day_anchor]
    verdict = guard.judge(state.guard, load, expected, day_ahead, at.day, shared.interval)
    if verdict == guard.FALSE_START:
        return FALSE_START
    if verdict == guard.STUCK:
        return SUSPECT

    sound = verdict == guard.SOUND
    goes_on = rebounds = False
    if span.seconds[0] > 0:
        noise = _noise(state, shared)
        overshoot = load - max(expected, state.latest[0])  # and above the load before the span
        goes_on = not sound or _goes_on(state, load, expected, noise)
        rebounds = doubt.rebounds(state.doubt, overshoot, noise, scale)
    in_span = goes_on or rebounds or not sound
    if not (in_span or corrections.admit_if_it_recurs(state, at, shared.slots, load, load - day_ahead)):
        in_span = _is_surprising(state, shared, page, at, load, expected)
    if in_span:
        doubt.extend(span, load, expected, shared.interval, goes_on)
        spiking = 0.0 if sound else state.guard.spiking[0]
        ratio = factor.believed(state.doubt, guard.way_back(state.guard, time), scale, spiking)
        # A lone reading at the end of a dropout gives a tiny ratio, under which it would itself be a spike.
        fits = not (math.isnan(ratio) or guard.is_spike(state.guard, load / ratio, shared.interval))
        if fits and guard.rescale(state.guard, ratio, time):
            _put_back(state, shared, page, time, ratio)
            return RESCALED
    span.latest[0], span.latest_expected[0] = load, expected
    week_ago = np.float64(state.last_week[at.of_week] if sound else math.nan)
    doubt.mark(state.doubt, at, week_ago, load, load - expected if in_span else 0.0)
    if not sound:
        return SUSPECT

    holidays_doing = at.holiday and span.seconds[0] <= (at.of_day + 1) * shared.interval
    holidays_doing &= span.ye[0] >= 0 or state.negative[0] != 0  # no holiday turns a load round
    longest = _HOLIDAYS_DOING if holidays_doing else guard.LASTING
    # A published method follows its equations.
    withheld = in_span and span.seconds[0] <= longest and shared.published == rows.ENSEMBLE
    # A full meter aims at the median of its ordinary load, and a compact one at the mean of all.
    made_up = doubt.make_up(state.doubt, scale) * habit.usual(state.members.habit, at.of_day, scale)
    shortfall = (load - expected) * withheld if shared.full else load - day_ahead + made_up
    doubt.learn_shortfall(state.doubt, shortfall, shared.slots)
    if not goes_on and not math.isnan(shared.past[rows.SETTLED, 0]):
        unaided = load - expected + informing.added(shared.informing, 0)  # inputs may stop at any time
        doubt.learn_error(state.doubt, at.of_day * 24 // shared.slots, unaided, scale, shared.slots)
    if withheld:
        state.last_week[at.of_week] = load
        return WITHHELD
    if span.seconds[0] and not doubt.is_erratic(state.doubt, scale):
        if in_span:
            corrections.admit(state, shared, page, time, int(span.seconds[0]) - shared.interval)
        else:
            corrections.bridge(state, shared, page, time, load)
    span.seconds[0] = 0.0
    return LEARNED


@kernel
def _expected(state: MeterState, shared: Shared, at: Slot) -> float:
    """The newest forecast that does not follow a span in doubt."""
    for value in shared.past[rows.SETTLED]:
        if not math.isnan(value):
            return np.float64(value)
    return np.float64(habit.usual(state.members.habit, at.of_day, state.guard.scale[0]))


@kernel
def _goes_on(state: MeterState, load: float, expected: float, noise: float) -> bool:
    span = state.doubt.span
    if state.guard.quiet.length[0] >= span.seconds[0]:
        return True  # a dropout goes on through hours in which little is expected
    if span.y[0] < 0 and load <= 0 and not state.negative[0]:
        return True  # and so does a first span below zero
    return doubt.goes_on(span, load, expected, noise, state.guard.scale[0])


@kernel
def _noise(state: MeterState, shared: Shared) -> float:
    """The forecast's own error grows with the span's age, from that of one step to that of a day."""
    one_step = state.doubt.mean_error[0]
    growth = max(state.blend.error[shared.day_anchor] - one_step, 0.0)
    return float(_ENDED * (one_step + growth * math.sqrt(min(state.doubt.span.seconds[0] / DAY, 1.0))))


@kernel
def _is_surprising(
    state: MeterState, shared: Shared, page: Page, at: Slot, load: float, expected: float
) -> bool:
    scale = state.guard.scale[0]
    erratic = doubt.is_erratic(state.doubt, scale)
    if load < 0 and not state.negative[0] and erratic:
        return doubt.has_begun(state.doubt)  # a household's turned sign is smaller than its usual errors
    if math.isnan(shared.past[rows.SETTLED, 0]):
        return False  # after a gap, there is no jump to see
    if at.holiday and _came_last_year(state, page, at, load - expected):
        return False
    before = network.recall(state.network, at.day - 7, at.of_day - 1, shared.slots)
    step = load - state.doubt.span.latest[0] - (state.last_week[at.of_week] - before)
    if not (erratic or state.doubt.weeks[at.of_week]) and step / (load - expected) < doubt.HALF:
        return False  # the load took this step last week too
    day_ahead = shared.past[rows.SETTLED, shared.day_anchor]
    return doubt.is_surprising(state.doubt, at.of_day * 24 // shared.slots, load, expected, day_ahead, scale)


@kernel
def _came_last_year(state: MeterState, page: Page, at: Slot, error: float) -> bool:
    """Whether this holiday, by its name, has been off on this side at noon before."""
    named = state.members.regression.daily.named_days
    if not (len(named.occasion) and named_days.is_known(named, page, at.day)):
        return False
    return named_days.effect(named, page, at.day, len(named.effect) // 2, 0.0) * error > 0


@kernel
def _put_back(state: MeterState, shared: Shared, page: Page, time: int, ratio: float) -> None:
    """The span was ordinary load under another gain. Those of its readings that were kept are converted."""
    span, scale = state.doubt.span, state.guard.scale[0]
    for back in range(min(int(span.seconds[0]), 7 * DAY) - shared.interval, 0, -shared.interval):
        at = locate(page, time - back, shared.interval, shared.slots)
        usual, kept = habit.usual(state.members.habit, at.of_day, scale), state.last_week[at.of_week]
        if state.doubt.weeks[at.of_week] and abs(kept / ratio - usual) < abs(kept - usual):
            corrections.replace(state, shared, page, time - back, kept / ratio)
        state.doubt.weeks[at.of_week] = 0
    span.seconds[0] = 0.0
