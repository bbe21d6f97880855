"""Brings what users have sent into a finished forecast: first their inputs, then their own forecasts.

Where nothing was sent, the forecast stays exactly as it was.
"""

import math
from collections.abc import Sequence
from typing import Annotated, NamedTuple

import numpy as np

from metercast.models._kernels.calendar import Page, Slot
from metercast.models._kernels.ensemble import blend, pending, worth
from metercast.models._kernels.ensemble.horizon import Horizon
from metercast.models._kernels.inputs import correction, external
from metercast.models._kernels.observation import Observation, usable
from metercast.models._kernels.runtime.arrays import Floats, Integers, emptied, unknown
from metercast.models._kernels.runtime.jit import kernel
from metercast.models._kernels.runtime.lanes import WIDTH, padded, put
from metercast.models._kernels.runtime.stored import RING, Stored

# The rows of `paths` here: what the inputs offered, what the forecast gained in all, the factor on its band,
# and the forecast with external members. Then come the members of their blend, and then each as it was sent.
_ROWS = ("offered", "added", "stretch", "blended")
OFFERED, ADDED, STRETCH, _BLENDED, _OWN = range(len(_ROWS) + 1)
_JUDGED_DAYS = 30  # longer than for the weather, since an input may matter on few days


class Informing(NamedTuple):
    inputs: Annotated[correction.InputCorrection, Stored("inputs")]
    inputs_worth: Annotated[worth.Worth, Stored("inputs.worth")]
    externals: Annotated[external.Externals, Stored("externals")]
    externals_worth: Annotated[worth.Worth, Stored("externals.worth")]
    pending: Annotated[Floats, Stored("informing.pending", RING, "informing_row")]


class InformingWork(NamedTuple):
    # Inputs of the step, by lead from 0:
    inputs: Floats  # [input, lead]
    sent: Floats  # [external member, lead]
    gain: Floats  # an external member forecasts gain·load + offset
    offsets: Floats
    last_week: Floats  # by lead - 1: what was read a week before, as the models take a load
    # Working space:
    loads: Floats  # `sent`, as the models take a load
    correction: correction.InputCorrectionWork
    externals: external.ExternalsWork
    worth: Floats  # see `worth.by_lead`
    rows: Integers  # all of them, or none if nothing is declared
    members: Integers
    paths: Floats  # [row, lead - 1], in whole lanes
    past: Floats  # [row, anchor]


def row_names(inputs: Sequence[str], externals: Sequence[str]) -> list[str]:
    if not (inputs or externals):
        return []
    return [*_ROWS, *external.members(externals), *(f"{name}.sent" for name in externals)]


def new(inputs: Sequence[str], externals: Sequence[str], slots: int, leads: tuple[int, ...]) -> Informing:
    return Informing(
        inputs=emptied(correction.new(len(inputs), slots, leads), unless=bool(inputs)),
        inputs_worth=emptied(worth.new(len(leads)), unless=bool(inputs)),
        externals=emptied(external.new(len(externals), len(leads)), unless=bool(externals)),
        externals_worth=emptied(worth.new(len(leads)), unless=bool(externals)),
        pending=unknown((sum(leads), len(row_names(inputs, externals))), np.float32),
    )


def new_work(
    inputs: Sequence[str], externals: Sequence[str], slots: int, leads: tuple[int, ...], reach: int
) -> InformingWork:
    rows = np.arange(len(row_names(inputs, externals)))
    sent = unknown((len(externals), 1 + reach), np.float32)
    past = unknown((max(len(rows), _OWN), len(leads)), np.float32)
    return InformingWork(
        inputs=unknown((len(inputs), 1 + reach), np.float32),
        sent=sent,
        gain=np.ones(1),
        offsets=np.zeros(1 + reach),
        last_week=unknown(reach, np.float32),
        loads=sent,
        correction=correction.new_work(len(inputs), slots, leads, reach),
        externals=external.new_work(len(externals)),
        worth=np.zeros((2, reach)),
        rows=rows,
        members=rows[_OWN : len(rows) - len(externals)],
        paths=padded(len(rows), reach),
        past=past,
    )


@kernel
def added(work: InformingWork, anchor: int) -> float:
    """To what was forecast for this reading."""
    return usable(np.float64(work.past[ADDED, anchor]), 0.0, -math.inf)


@kernel
def narrowing(work: InformingWork, anchor: int) -> float:
    """The factor that was put on the usual error of what was forecast for this reading."""
    return usable(np.float64(work.past[STRETCH, anchor]), 1.0, 0.0)


@kernel
def learn(
    state: Informing,
    work: InformingWork,
    page: Page,
    leads: Integers,
    at: Slot,
    now: Observation,
    unit: float,
    usual_error: float,
) -> None:
    """Called at every step, once `past` is filled. `unit` is that of the readings, in the models' own."""
    past = work.past
    if len(work.inputs):
        correction.learn(state.inputs, work.correction, work.inputs, page, leads, at, now)
        for anchor in range(len(leads)):
            error = now.load - past[_OWN, anchor]
            offered = np.float64(past[OFFERED, anchor])
            worth.learn(state.inputs_worth, anchor, error, offered, now.slots, _JUDGED_DAYS)
    if len(work.sent):
        for which in range(len(work.sent)):
            for lead, offset in enumerate(work.offsets):
                work.loads[which, lead] = (work.sent[which, lead] - offset) / (work.gain[0] * unit)
        external.learn(state.externals, work.externals, work.loads, past, work.members, now, usual_error)
        for anchor in range(len(leads)):
            error, plain = now.load - past[_BLENDED, anchor], now.load - past[_OWN, anchor]
            if abs(error - plain) > 0:
                worth.note_errors(state.externals_worth, anchor, error, plain, now.slots)


@kernel
def forecast(
    state: Informing,
    work: InformingWork,
    page: Page,
    horizon: Horizon,
    leads: Integers,
    at: Slot,
    now: Observation,
    path: Floats,
    floor: float,
    usual_error: float,
) -> None:
    """Fill the rows ADDED and STRETCH for a `path`, whose `usual_error` is that of a day ahead."""
    paths, reach = work.paths, len(path)
    offered, own, blended, stretch = paths[OFFERED], paths[_OWN], paths[_BLENDED], paths[STRETCH]
    if len(work.inputs):
        correction.correct(state.inputs, work.correction, page, horizon, at, now, path, offered)
        worth.by_lead(state.inputs_worth, horizon, work.worth)
    for index in range(reach):
        own[index], stretch[index] = path[index], 1.0
        if offered[index]:
            share, stretch[index] = work.worth[worth.SHARE, index], work.worth[worth.NARROWING, index]
            own[index] = usable(path[index] + share * offered[index], path[index], floor)
        blended[index] = own[index]
    if len(work.sent):
        worth.by_lead(state.externals_worth, horizon, work.worth)
        external.forecast(
            state.externals,
            work.externals,
            work.loads,
            horizon,
            now,
            usual_error,
            work.last_week,
            paths,
            work.members,
        )
        for first in range(0, reach, WIDTH):
            values = blend.combine(state.externals.blend, horizon.shares, paths, work.members, first, -1)
            put(paths, _BLENDED, first, values)
    for index in range(reach):
        blended[index] = usable(blended[index], own[index], floor)
        if blended[index] != own[index]:
            stretch[index] *= work.worth[worth.NARROWING, index]
        paths[ADDED, index] = blended[index] - path[index]
        for which in range(len(work.sent)):
            paths[len(paths) - len(work.sent) + which, index] = work.sent[which, index + 1]
    pending.keep(state.pending, work.rows, leads, now.step, paths)
