"""Forecasts from a planner's table, whose rows are already daily, monthly or annual totals."""

import math
from collections.abc import Iterator
from typing import TYPE_CHECKING

from metercast.stream._energy.ledger import EnergyForecast, Ledger, new_ledgers
from metercast.stream._energy.periods import Period, number_at

if TYPE_CHECKING:
    from metercast.stream._files import Table
    from metercast.stream._settings import MeterSettings, Settings


class _AnnualLedger(Ledger):
    """Planners fit annual totals as they stand, with no allowance for leap years."""

    def length(self, number: int) -> float:
        return 1.0


def forecast_totals(table: "Table", settings: "Settings") -> Iterator[tuple[str, EnergyForecast]]:
    """After each row, its meter and the forecast for the period that follows."""
    period = table.period
    if period is None:
        raise ValueError("the table holds readings, not daily, monthly or annual totals")
    meters = [settings.for_meter(meter) for meter in table.meters]
    ledgers = [_new_ledger(period, meter) for meter in meters]
    for row, time, total in zip(table.meter.tolist(), table.time.tolist(), table.value.tolist(), strict=True):
        ledger, number = ledgers[row], number_at(meters[row].timezone, period, time)
        if number < ledger.number or math.isnan(total):
            continue
        if number > ledger.number:
            ledger.open(number)
        ledger.enter(number, total, ledger.length(number), ledger.length(number))
        if forecast := ledger.open(number + 1):
            yield table.meters[row], forecast


def _new_ledger(period: Period, settings: "MeterSettings") -> Ledger:
    kind = _AnnualLedger if period == "year" else Ledger
    return kind(new_ledgers(1)[0], settings.timezone, period, settings.method_options())
