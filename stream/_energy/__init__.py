"""Forecasts of a meter's energy in its next local day, month and year."""

from metercast.models._kernels.totals import MEMBERS
from metercast.stream._energy.ledger import EnergyForecast
from metercast.stream._energy.totals import EnergyTotals

__all__ = ["MEMBERS", "EnergyForecast", "EnergyTotals"]
