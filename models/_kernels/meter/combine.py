"""The default model: a blend of its members, then a correction for the weather."""

import math

from metercast.models._kernels import rows
from metercast.models._kernels.calendar import Page
from metercast.models._kernels.ensemble import blend, members
from metercast.models._kernels.meter import following, weather_steps
from metercast.models._kernels.meter.state import MeterState, Shared
from metercast.models._kernels.network import member as network
from metercast.models._kernels.observation import LARGEST, Observation
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import inlined, kernel
from metercast.models._kernels.runtime.lanes import WIDTH, choose, larger, put, put_within, take
from metercast.models._kernels.runtime.vectors import assume, part_of

_FULL, _COMPACT = (len(rows.ensemble_members(profile)) for profile in ("full", "compact"))


@kernel
def learn(state: MeterState, shared: Shared, page: Page, now: Observation) -> None:
    """Called for every step, with a load to learn or not."""
    if not math.isnan(now.load):  # compiled for each number of members, without loops over them
        if shared.full:
            _learn_blend(state, shared, now, part_of(shared.by_member, 0, _FULL))
        else:
            _learn_blend(state, shared, now, part_of(shared.by_member, 0, _COMPACT))
    moved = members.learn(state.members, shared.regression, page, shared.leads, now, shared.full)
    weather_steps.learn(state, shared, now, moved)


@inlined
def _learn_blend(state: MeterState, shared: Shared, now: Observation, errors: Floats) -> None:
    pace = network.standing(state.network, network.DAYS_TO_BLEND)
    for anchor in range(len(shared.leads)):
        assume(anchor >= 0)
        for member in range(len(errors)):
            errors[member] = shared.past[shared.blended[member], anchor] - now.load
        blend.learn(state.blend, shared.prior, anchor, errors, now.slots, pace)


@kernel
def forecast(state: MeterState, shared: Shared, page: Page, now: Observation) -> None:
    """Fill the members' rows of `paths` and the ensemble's, and leave the blend's parts in `shared.mixture`.

    The network is left out while it follows a span in doubt.
    """
    paths, horizon, floor = shared.paths, shared.horizon, following.floor(state)
    members.forecast(
        state.members, shared.regression, page, horizon, now, state.latest[0], shared.full, paths
    )
    network.forecast(state.network, horizon, now.slots, paths[rows.NETWORK], shared.band.sides)
    for first in range(0, paths.shape[1], WIDTH):
        for row in shared.blended:
            values = take(paths, row, first)
            put_within(paths, row, first, choose(floor - values, floor, values))
        others = blend.combine(state.blend, horizon.shares, paths, shared.blended, first, rows.NETWORK)
        others = choose(LARGEST - abs(others), larger(others, floor), take(paths, rows.LAST_WEEK, first))
        own = take(paths, rows.NETWORK, first)
        apart = choose(LARGEST - abs(own), own - others, 0)
        weight = blend.by_lead(state.blend.weights[:, shared.network_member], horizon.shares, first)
        weight = weight * state.network.informed[0]
        blended = others if state.doubt.span.seconds[0] else others + weight * apart
        put(shared.mixture.blended, 0, first, blended)
        put(shared.mixture.apart, 0, first, apart)
        put(shared.mixture.weight, 0, first, weight)
        put_within(paths, rows.ENSEMBLE, first, blended)
    weather_steps.correct(state, shared, now, floor)
