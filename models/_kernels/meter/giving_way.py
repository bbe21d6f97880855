"""Lets the network lead where it has seen what the other members have not: a storm, a shutdown, a holiday.

That shows as their lying far outside its band, and further than the weather explains:

    forecast = blend + weather + share·apart

`apart` is what the weather leaves of the network's distance from the others. The `share` raises the
network's weight to 1 as they lie far, or lowers it to 0 on a day that they know better.
"""

import math

from metercast.models._kernels import rows
from metercast.models._kernels.calendar import HOUR, Page
from metercast.models._kernels.ensemble import blend, named_days
from metercast.models._kernels.meter import doubt, following
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.network import member as network
from metercast.models._kernels.observation import TINY, Observation
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import (
    WIDTH,
    Lanes,
    between,
    choose,
    counting,
    larger,
    not_zero,
    put_within,
    scratch,
    smaller,
    take,
    total,
)

_HOLIDAYS, _BETTER = 10, 0.1  # the record's memory, and the lead in usual errors that counts as better
_FOLLOWED = 0.1  # a span in doubt is followed as far as its age is more than this share of the lead


@kernel
def learn(state: MeterState, shared: Shared, page: Page, seen: Observation) -> None:
    """Keep the record of who is closer on holidays."""
    if not page.holiday[seen.day - page.first_day]:
        return
    errors, past = shared.by_member, shared.past[:, shared.day_anchor]
    for member, row in enumerate(shared.blended):
        errors[member] = math.nan if row == rows.NETWORK else past[row] - seen.load
    lead = abs(blend.mean(state.blend, shared.day_anchor, errors)) - abs(past[rows.NETWORK] - seen.load)
    if not math.isnan(lead):
        state.holiday_lead[0] += (lead - state.holiday_lead[0]) / (_HOLIDAYS * seen.slots)


@kernel
def forecast(state: MeterState, shared: Shared, page: Page, seen: Observation) -> float:
    """Move the ensemble's row of `paths`, and fill the settled one. Returns the share that has given way.

    Leads that are not sure count as if they had.
    """
    paths, mixture, span, given = shared.paths, shared.mixture, state.doubt.span, 0.0
    for first in range(0, paths.shape[1], WIDTH):
        settled, weight = take(paths, rows.ENSEMBLE, first), take(mixture.weight, 0, first)
        weather, apart = settled - take(mixture.blended, 0, first), take(mixture.apart, 0, first)
        apart -= between(apart, smaller(weather, 0), larger(weather, 0))
        far = network.standing(state.network, network.DAYS_TO_LEAD) * _far(state, shared, first, apart)
        if span.seconds[0]:
            taken, apart = _following(state, seen, counting(first + 1) * shared.interval, far, apart)
            share = taken if doubt.is_erratic(state.doubt, seen.scale) else taken + weight * (1 - taken)
        else:
            taken = far * (1 - _others_know(state, shared, page, first)) if not_zero(far) else far
            share = taken - weight * far
        moved = larger(settled + share * apart, following.floor(state))
        put_within(paths, rows.ENSEMBLE, first, moved)
        put_within(paths, rows.SETTLED, first, settled if span.seconds[0] else moved)
        taken = choose(shared.horizon.sure[0] - counting(first), taken, 1)
        given += total(choose(paths.shape[1] - counting(first), taken, 0))
    return float(given / paths.shape[1])


@kernel
def _following(
    state: MeterState, seen: Observation, lead: Lanes, far: Lanes, apart: Lanes
) -> tuple[Lanes, Lanes]:
    """How much of a span in doubt to follow, and how far it will be from the settled forecast.

    The network reads whole hours, so for the next hour the latest reading is the better guide.
    """
    age, soon = state.doubt.span.seconds[0], _share((1.5 * HOUR - lead) / (HOUR / 2))
    if not math.isnan(seen.load):
        apart = apart + soon * (seen.load - state.doubt.span.latest_expected[0] - apart)
    if doubt.is_erratic(state.doubt, seen.scale):  # in a household it is an appliance, which soon finishes
        return soon * min(age / HOUR, 1.0), apart
    return larger(far, _share((age / lead - _FOLLOWED) / (2 * _FOLLOWED))), apart


@kernel
def _share(values: Lanes) -> Lanes:
    return between(values, 0, 1)


@kernel
def _far(state: MeterState, shared: Shared, first: int, apart: Lanes) -> Lanes:
    """From 0 at the edge of the network's band to 1 at twice that.

    The band counts as wider if its record is poor, or it has just come through a long gap.
    """
    side = smaller(take(shared.band.sides, 0, first), take(shared.band.sides, 1, first))
    beyond = larger(abs(apart) - (2 - state.network.informed[0]) * side, 0)
    if not not_zero(choose(shared.paths.shape[1] - counting(first), beyond, 0)):  # as mostly
        return counting(0) * 0
    behind = blend.behind(state.blend, shared.horizon.shares, first, shared.network_member)
    return _share(abs(apart) / (behind * (2 - state.network.informed[0]) * side + TINY) - 1)


@kernel
def _others_know(state: MeterState, shared: Shared, page: Page, first: int) -> Lanes:
    """The network remembers a month. The others may have seen a day before, or be better on holidays."""
    better = state.holiday_lead[0] < -_BETTER * state.blend.error[shared.day_anchor]
    named, row, day, known = state.members.regression.daily.named_days, scratch(1, WIDTH), -1, False
    for lane in range(WIDTH):
        if first + lane < len(shared.horizon.day) and shared.horizon.day[first + lane] != day:
            day = shared.horizon.day[first + lane]
            known = better and page.holiday[day - page.first_day] != 0
            known = known or (shared.full and named_days.is_known(named, page, day))
        row[0, lane] = known
    return take(row, 0, 0)
