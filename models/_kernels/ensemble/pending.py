"""Forecasts that wait for their reading. Only a few anchor leads are kept, each in a ring of its length."""

import math

from metercast.models._kernels.runtime.arrays import Floats, Integers
from metercast.models._kernels.runtime.jit import kernel


@kernel
def collect(pending: Floats, rows: Integers, leads: Integers, step: int, missed: int, past: Floats) -> None:
    """Copy what was forecast for `step` into past[row, anchor], after `missed` steps with no forecast."""
    first = 0
    for anchor, lead in enumerate(leads):
        for back in range(1, min(missed, lead) + 1):
            for column in range(len(rows)):
                pending[first + (step - back) % lead, column] = math.nan
        cell = first + step % lead
        for column, row in enumerate(rows):
            past[row, anchor] = pending[cell, column]
        first += lead


@kernel
def keep(pending: Floats, rows: Integers, leads: Integers, step: int, paths: Floats) -> None:
    """Keep paths[row, lead - 1] at each anchor lead, as forecast from `step`."""
    first = 0
    for lead in leads:
        cell = first + step % lead
        for column, row in enumerate(rows):
            pending[cell, column] = paths[row, lead - 1]
        first += lead
