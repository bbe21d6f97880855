"""What a worker's engines have counted. It is no part of any meter's state."""

from collections import Counter

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import MeterModel, accuracy, address, array_address
from metercast.stream._common.times import DAY

RECENT_SPAN = DAY


class Scores(accuracy.ScoresFields):
    """The errors of one group's meters at one interval, by model and lead."""

    def __init__(self, model: MeterModel) -> None:
        self.names = model.names
        self.leads = tuple(lead * model.spec.interval for lead in model.leads)
        self.sums: NDArray[np.float64] = np.zeros((2, len(self.names) + 1, len(self.leads), 3))
        self.external = model.spec.external_members
        self.external_sums: NDArray[np.float64] = np.zeros((2, len(self.external), len(self.leads), 3))
        self._past, self._external_past = model.past, model.external_past
        self.sums_at, self.models = array_address(self.sums), len(self.names)
        self.share = model.spec.interval / RECENT_SPAN

    def add(self, actual: float, previous: int) -> int:
        """After a step. `previous` is what this returned for the meter's last reading, or 0."""
        added = accuracy.add(address(self), self._past, actual, previous)
        if self.external:
            accuracy.score_errors(
                self.external_sums, self._external_past, len(self.external), actual, self.keep
            )
        return added


class Tally:
    def __init__(self, scoring: bool = True) -> None:
        self.scoring = scoring
        self.readings: Counter[str] = Counter()  # by outcome
        self.rejections: Counter[str] = Counter()  # by reason
        self.messages: Counter[str] = Counter()  # by type
        self.suspects = 0
        self.zoneless = 0
        self.scores: dict[tuple[str, int], Scores] = {}  # by group and interval
