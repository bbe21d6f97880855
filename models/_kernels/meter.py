"""The two compiled calls that the engine makes on a meter."""

from metercast.models._kernels import band, hwt, members, pending, window
from metercast.models._kernels.calendar import DAY, PAGE_TABLE, local_seconds, locate, view_page
from metercast.models._kernels.jit import kernel
from metercast.models._kernels.layout import Buffer, Table
from metercast.models._kernels.meter_state import view_shared, view_state
from metercast.models._kernels.rows import ENSEMBLE, MV

WARMING = 1
SUSPECT = 2
_WARMING_DAYS = 7


@kernel
def step(
    meter: Buffer, common: Buffer, table: Table, days: Buffer, time: int, load: float, learn: bool
) -> int:
    """Score, learn, then forecast."""
    shared = view_shared(common, table)
    state = view_state(meter, shared.state_table)
    page = view_page(days, PAGE_TABLE)
    now = locate(page, time, shared.interval, shared.slots)
    number = time // shared.interval
    missed = max(number - state.origin[0] // shared.interval - 1, 0) if state.learned[0] else 0
    state.origin[0] = time

    pending.collect(state.pending, shared.leads, number, missed, shared.past)
    if missed or not learn:
        hwt.skip(state.hwt, shared.rates.hwt, missed + (not learn))
    if learn:
        members.learn(state, shared, now, load)
        band.learn(state, shared, load)
        state.learned[0] += 1
        state.latest[0] = load
        state.negative[0] |= load < 0

    members.forecast(state, shared, page, now)
    for index in range(shared.paths.shape[1]):
        shared.paths[ENSEMBLE, index] = shared.paths[MV, index]
    band.publish(state, shared)
    pending.keep(state.pending, shared.leads, number, shared.paths)
    if shared.show_members:
        for row in range(shared.members.shape[0]):
            for index in range(shared.members.shape[1]):
                shared.members[row, index] = shared.paths[row, index]
    return WARMING if state.learned[0] < _WARMING_DAYS * shared.slots else 0


@kernel
def amend(meter: Buffer, common: Buffer, table: Table, days: Buffer, time: int, load: float) -> None:
    """Replace a reading where readings are kept. What the recursions drew from it cannot be undone."""
    shared = view_shared(common, table)
    state = view_state(meter, shared.state_table)
    page = view_page(days, PAGE_TABLE)
    if not 0 <= state.origin[0] - time <= 8 * DAY:
        return
    at = locate(page, time, shared.interval, shared.slots)
    if local_seconds(page, state.origin[0]) - local_seconds(page, time) < 7 * DAY:
        state.last_week[at.of_week] = load
    if len(state.recent.values):
        window.remember(state.recent, at.of_day, at.day, load)
