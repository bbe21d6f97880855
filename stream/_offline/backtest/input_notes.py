"""A meter's inputs as the engine knew them at each reading, for the user's own forecasters."""

from collections import defaultdict

import numpy as np

from metercast.models._facade.compiled import Floats
from metercast.stream._engine.learner import Learner
from metercast.stream._offline.backtest.series import LoadSeries
from metercast.stream._offline.backtest.trial import Trial


class InputNotes:
    def __init__(self, series: LoadSeries) -> None:
        self._series = series
        self._by_cell: dict[str, Floats] = defaultdict(lambda: np.full(len(series.time), np.nan, np.float32))
        self._by_origin: dict[int, dict[str, Floats]] = {}
        self._reached = 0  # the first cell that no reading has looked ahead to

    def take(self, learner: Learner) -> None:
        """After each record. The cells ahead are filled too, since some may have no reading."""
        series, spec = self._series, learner.plan.model.spec
        cell, off_grid = divmod(learner.origin - int(series.time[0]), series.interval)
        fits = spec.interval == series.interval and not off_grid and 0 <= cell < len(series.time)
        if not (fits and learner.inputs):
            return
        # The first readings come before there is a learner, and a gap may be longer than its reach.
        for first in (*range(self._reached, cell, spec.reach), cell):
            known = learner.inputs.known(learner.station, learner.later, int(series.time[first]), spec)
            for name, values in known.items():
                cells = self._by_cell[name][first : first + len(values)]
                cells[:] = values[: len(cells)]
        self._reached = cell + spec.reach

    def keep(self, origin: int) -> None:
        """What is known now of the cells that follow this one."""
        targets = slice(origin + 1, origin + 1 + self._series.horizon)
        self._by_origin[origin] = {name: values[targets].copy() for name, values in self._by_cell.items()}

    def hand_to(self, trial: Trial) -> None:
        trial.inputs = dict(self._by_cell)
        trial.inputs_ahead = [self._by_origin.get(origin, {}) for origin in trial.origins.tolist()]
