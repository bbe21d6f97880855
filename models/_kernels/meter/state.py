"""What one meter learns, and what the meters of one specification share."""

from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.ensemble import blend, horizon, members, regression
from metercast.models._kernels.inputs import informing
from metercast.models._kernels.meter import band, doubt, guard
from metercast.models._kernels.methods import hwt, mv, same_period, triple_ewma, window
from metercast.models._kernels.network import member as network
from metercast.models._kernels.network import runs
from metercast.models._kernels.observation import LARGEST
from metercast.models._kernels.runtime.arrays import Floats, Integers, unknown
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.layout import Table
from metercast.models._kernels.runtime.stored import RING, SLOT, Stored
from metercast.models._kernels.runtime.view import viewer
from metercast.models._kernels.weather import state as weather


class MeterState(NamedTuple):
    origin: Annotated[Integers, Stored("origin")]  # the time of the latest step
    learned: Annotated[Integers, Stored("learned")]  # how many readings
    latest: Annotated[Floats, Stored("latest")]  # the latest of them
    negative: Annotated[Integers, Stored("negative")]  # whether any was below zero
    last_week: Annotated[Floats, Stored("last_week", SLOT)]
    hwt: Annotated[hwt.HwtState, Stored("hwt")]
    same_period: Annotated[same_period.SamePeriodState, Stored("same_period")]
    guard: Annotated[guard.GuardState, Stored("guard")]
    doubt: Annotated[doubt.DoubtState, Stored("doubt")]
    members: Annotated[members.Members, Stored("")]
    network: Annotated[network.NetworkState, Stored("network")]
    # By how much the network has been closer than the other members on holidays, a day ahead:
    holiday_lead: Annotated[Floats, Stored("holiday_lead")]
    blend: Annotated[blend.BlendState, Stored("blend")]
    band: Annotated[band.BandState, Stored("band")]
    pending: Annotated[Floats, Stored("pending", RING, "model")]
    pending_parts: Annotated[Floats, Stored("pending_parts", RING, "part")]
    weather: Annotated[weather.WeatherState, Stored("weather")]
    informing: Annotated[informing.Informing, Stored("")]  # empty unless it has inputs or external members
    # Empty in the compact profile:
    triple: Annotated[triple_ewma.TripleState, Stored("triple")]
    recent: Annotated[window.Window, Stored("recent")]
    mv: Annotated[mv.MvState, Stored("mv")]


class Rates(NamedTuple):
    hwt: hwt.HwtRates
    same_period: same_period.SamePeriodRates
    mv: mv.MvRates
    triple: float
    blend: float
    wma: Floats
    grey_window: int
    trend_window: int
    trend_degree: int


class Mixture(NamedTuple):
    """How the latest blend came about. Each is one row of whole lanes, by lead - 1."""

    blended: Floats  # before the weather's correction
    apart: Floats  # the network's distance from the other members; 0 where it abstains
    weight: Floats  # the network's


class Shared(NamedTuple):
    state_table: Table
    interval: int
    slots: int  # in a day
    full: bool
    published: int  # a row of `paths`
    show_members: bool
    leads: Integers
    day_anchor: int  # which of them is a day
    kept: Integers  # the rows of `paths` that wait in `pending`
    kept_parts: Integers
    recalls: bool  # some rows are not kept, but found again by `published_methods.recall`
    blended: Integers  # the rows of the ensemble's members
    prior: Floats  # and their first weights
    network_member: int  # its place among them
    rates: Rates
    quantiles: Floats  # [1 under a negative gain, quantile]: then the models' lowest is the meter's highest
    horizon: horizon.Horizon
    # Working space: `paths` is [row, lead - 1], to the horizon or 24 hours.
    paths: Floats
    mv_forecasts: Floats
    matrix: Floats
    by_member: Floats
    mixture: Mixture
    regression: regression.RegressionWork
    weather: weather.WeatherWork
    informing: informing.InformingWork
    band: band.BandWork
    network: runs.Work
    # Outputs.
    forecast: Floats
    members: Floats
    past: Floats


@kernel
def lowest(state: MeterState) -> float:
    """A meter that has never been negative gets no negative forecast."""
    return -LARGEST if state.negative[0] else 0.0


def _example_state() -> MeterState:
    cycle = same_period.new_cycle(1, 1, 1, True, np.float32)
    count, table = np.zeros(1, np.int64), unknown(1, np.float32)
    return MeterState(
        origin=count,
        learned=count,
        latest=np.zeros(1),
        negative=count,
        last_week=table,
        hwt=hwt.new(1, (), np.float32),
        same_period=same_period.SamePeriodState(cycle, cycle),
        triple=triple_ewma.new(1, np.float32),
        recent=window.new(1, 1, np.float32),
        mv=mv.new(1, 1),
        guard=guard.new(),
        doubt=doubt.new(1),
        members=members.new(24, (1,), True),
        network=network.new(24, 24, "full"),
        holiday_lead=np.zeros(1),
        blend=blend.new(1, (1.0,)),
        band=band.new(1, 1, (0.5,)),
        pending=unknown((1, 1), np.float32),
        pending_parts=unknown((1, 1), np.float32),
        weather=weather.new("full", 1, (1,)),
        informing=informing.new((), (), 1, (1,)),
    )


def _example_shared() -> Shared:
    integers, floats, table = np.zeros(1, np.int64), np.zeros(1), unknown((1, 1), np.float32)
    rates = Rates(
        hwt.HwtRates(0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, False, False),
        same_period.SamePeriodRates(0.0, False),
        mv.MvRates(0.0, 0.0, False),
        *(0.0, 0.0, floats, 0, 0, 0),
    )
    return Shared(
        state_table=np.zeros((1, 1), np.int64),
        interval=0,
        slots=0,
        full=False,
        published=0,
        show_members=False,
        leads=integers,
        day_anchor=0,
        kept=integers,
        kept_parts=integers,
        recalls=False,
        blended=integers,
        prior=floats,
        network_member=0,
        rates=rates,
        quantiles=np.zeros((1, 1)),
        horizon=horizon.new((1,), 1),
        paths=table,
        mv_forecasts=floats,
        matrix=np.zeros((1, 1)),
        by_member=floats,
        mixture=Mixture(table, table, table),
        regression=regression.new_work(1, (1,), 1),
        weather=weather.new_work("full", 1, (1,), 1),
        informing=informing.new_work((), (), 1, (1,), 1),
        band=band.new_work(1, 1, horizon.new((1,), 1)),
        network=runs.new_work(24, 24),
        forecast=table,
        members=table,
        past=table,
    )


# A view takes only the types from its example, and the sizes from the buffer's table.
view_state = viewer(_example_state())
view_shared = viewer(_example_shared())
