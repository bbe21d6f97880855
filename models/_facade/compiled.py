"""The half of the facade that runs kernels."""

from metercast.models._calendar import ClosedDays, date_of, shared_calendar
from metercast.models._kernels import resampling
from metercast.models._kernels.alerts import accuracy
from metercast.models._kernels.alerts import judge as alert_kernels
from metercast.models._kernels.alerts import terms as alert_terms
from metercast.models._kernels.meter.step import FALSE_START
from metercast.models._kernels.methods import energy as energy_kernels
from metercast.models._kernels.overload import calibration, scenarios
from metercast.models._kernels.overload import risk as overload_kernels
from metercast.models._kernels.punctual import grid as grid_kernels
from metercast.models._kernels.punctual import links, loop
from metercast.models._kernels.punctual import thermometer as thermometer_kernels
from metercast.models._kernels.punctual.bounds import keep_within
from metercast.models._kernels.runtime.addresses import address, array_address
from metercast.models._kernels.runtime.arrays import Floats
from metercast.models._kernels.runtime.jit import on_compile
from metercast.models._kernels.runtime.layout import Buffer
from metercast.models._kernels.symmetric import upper_triangles
from metercast.models._kernels.weather.outlook import WEATHER_RULES
from metercast.models._meter import IN_DOUBT, SUSPECT, WARMING, MeterModel, ModelSpec
from metercast.models._meter.rate_trials import RateTrials
from metercast.models._rates import HALF_HOUR

__all__ = [
    "FALSE_START",
    "HALF_HOUR",
    "IN_DOUBT",
    "SUSPECT",
    "WARMING",
    "WEATHER_RULES",
    "Buffer",
    "ClosedDays",
    "Floats",
    "MeterModel",
    "ModelSpec",
    "RateTrials",
    "accuracy",
    "address",
    "alert_kernels",
    "alert_terms",
    "array_address",
    "calibration",
    "date_of",
    "energy_kernels",
    "grid_kernels",
    "keep_within",
    "links",
    "loop",
    "on_compile",
    "overload_kernels",
    "resampling",
    "scenarios",
    "shared_calendar",
    "thermometer_kernels",
    "upper_triangles",
]
