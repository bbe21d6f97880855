"""What a rated meter learns about its peaks. A meter without a rating has none of this.

Its schedules and its rolling forecasts have a calibration each, in either direction. One learns from a trial:
a forecast that was really made, and whose span is then watched to its end.
"""

import math
from dataclasses import astuple, dataclass

import numpy as np
from numpy.typing import NDArray

from metercast.models._facade.compiled import calibration
from metercast.stream._common.ratings import DIRECTIONS
from metercast.stream._common.saved import Saved
from metercast.stream._common.times import HOUR
from metercast.stream._engine.overload.prospect import PeakRisk, Prospect
from metercast.stream._engine.record_arrays import copy_records
from metercast.stream._engine.snapshots.manifest import Arrays

_PRIOR = calibration.new()
_LEAST_SEEN = 0.9  # of a trial's intervals
_PAUSE = HOUR  # between rolling trials, so that they start at every time of day
# A young meter's band knows nothing of the hours and weekdays that it has not seen.
_FIRST_SPREAD = 0.5  # of the load, over 1 + its age in days
_USUAL_SPREAD = 0.1  # of the load, where there is no band and no error is known yet


@dataclass(slots=True)
class _PeakTrial:
    name: str  # of its calibration
    sign: int
    first: int  # the starts of its first and last intervals
    last: int
    outline: tuple[float, float, float, float]
    peak: float = 0.0
    seen: int = 0


def _name(sign: int, schedule: bool) -> str:
    return f"{'schedule' if schedule else 'rolling'}.{DIRECTIONS[sign]}"


class Peaks:
    __slots__ = "_calibrations", "_trials", "gate_day", "has_exported", "next_trial", "young_spread"

    def __init__(self, has_exported: bool = False) -> None:
        self.has_exported = has_exported
        self.young_spread = 0.0
        self.gate_day = 0  # the last local day whose gate began a trial
        self.next_trial = 0  # when the next rolling one begins
        self._calibrations: dict[str, NDArray[np.void]] = {}
        self._trials: list[_PeakTrial] = []

    def note_age(self, days: float) -> None:
        self.young_spread = _FIRST_SPREAD / (1 + days)

    def least_spread(self, error_ratio: float | None) -> float:
        """A meter without a band gives its recent error in place of one."""
        if error_ratio is None:
            return self.young_spread
        return max(self.young_spread, _USUAL_SPREAD if math.isnan(error_ratio) else error_ratio)

    def risk(self, prospect: Prospect, sign: int, leads: range, schedule: bool) -> PeakRisk | None:
        return prospect.risk(self._calibrations.get(_name(sign, schedule), _PRIOR), sign, leads)

    def observe(self, start: int, interval: int, load: float) -> None:
        """`load` is without its planned changes, or NaN if it does not count."""
        for trial in tuple(self._trials):
            if trial.first <= start <= trial.last and not math.isnan(load):
                trial.peak = max(trial.peak, trial.sign * load) if trial.seen else trial.sign * load
                trial.seen += 1
            if start >= trial.last:
                self._trials.remove(trial)
                if trial.seen * interval >= _LEAST_SEEN * (trial.last - trial.first + interval):
                    learned = self._calibrations.setdefault(trial.name, copy_records(_PRIOR))
                    calibration.learn(learned, *trial.outline, trial.peak)

    def begin_trial(self, prospect: Prospect, leads: range, schedule: bool) -> None:
        first, last = (prospect.origin + lead * prospect.assessor.interval for lead in (leads[0], leads[-1]))
        for sign in prospect.signs():
            self._trials.append(
                _PeakTrial(_name(sign, schedule), sign, first, last, prospect.outline(sign, leads))
            )
        if not schedule:
            self.next_trial = last + _PAUSE

    def rescale(self, scale: float) -> None:
        """The load has changed at a stroke, so the open trials tell nothing."""
        self._trials = []
        for learned in self._calibrations.values():
            learned["usual_high"] *= scale
            learned["ceiling"] *= scale

    def copy(self) -> "Peaks":
        other = Peaks()
        other.load(*self.dump())
        return other

    def dump(self) -> tuple[Saved, Arrays]:
        saved = {
            "has_exported": self.has_exported,
            "young_spread": self.young_spread,
            "gate_day": self.gate_day,
            "next_trial": self.next_trial,
            "trials": [astuple(trial) for trial in self._trials],
            "calibrations": sorted(self._calibrations),
        }
        arrays = {
            f"{name}.{field}": self._calibrations[name][field]
            for name in sorted(self._calibrations)
            for field in calibration.STATE.names or ()
        }
        return saved, arrays

    def load(self, saved: Saved, arrays: Arrays) -> None:
        self.has_exported, self.young_spread = saved["has_exported"], saved["young_spread"]
        self.gate_day, self.next_trial = saved["gate_day"], saved["next_trial"]
        self._trials = [_PeakTrial(*trial) for trial in saved["trials"]]
        for name in saved["calibrations"]:
            learned = self._calibrations[name] = copy_records(_PRIOR)
            for field in calibration.STATE.names or ():
                learned[field] = arrays.get(f"{name}.{field}", _PRIOR[field])
