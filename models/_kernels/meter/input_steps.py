"""Runs the kernels of inputs and external members on one meter. One that declares none skips them."""

from metercast.models._kernels import rows
from metercast.models._kernels.calendar import Page, Slot
from metercast.models._kernels.inputs import informing
from metercast.models._kernels.meter import following, guard
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.observation import Observation
from metercast.models._kernels.runtime.jit import kernel


@kernel
def step(state: MeterState, shared: Shared, page: Page, at: Slot, seen: Observation) -> float:
    """Learn, then move the ensemble's finished forecast. Returns the share of its error that is left.

    `seen` has the load even if it is held in doubt, since an input may be its cause.
    """
    own, work, paths, floor = state.informing, shared.informing, shared.paths, following.floor(state)
    usual_error = state.blend.error[shared.day_anchor] or seen.scale
    informing.learn(own, work, page, shared.leads, at, seen, state.guard.gain[0], usual_error)
    path, settled = paths[rows.ENSEMBLE], paths[rows.SETTLED]
    as_read = guard.as_read_last_week(state.guard, state.origin[0])
    for index in range(len(path)):
        work.last_week[index] = as_read * paths[rows.LAST_WEEK, index]
    informing.forecast(own, work, page, shared.horizon, shared.leads, at, seen, path, floor, usual_error)
    left = 0.0
    for index in range(len(path)):
        left += work.paths[informing.STRETCH, index]
        added = work.paths[informing.ADDED, index]
        path[index], settled[index] = max(path[index] + added, floor), max(settled[index] + added, floor)
        if shared.published == rows.ENSEMBLE:
            shared.band.stretch[index] *= work.paths[informing.STRETCH, index]
    return min(left / len(path), 1.0)
