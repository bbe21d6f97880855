"""All that `stream/` may use of `models/`.

This half is declarations, and is quick to import. `compiled` holds the rest, and loads numba.
"""

from metercast.models._former_names import find_moved, register_former_names
from metercast.models._holidays import calendar_code, checked_categories
from metercast.models._input_names import check_input_names
from metercast.models._kernels.rows import model_names
from metercast.models._kernels.weather.channels import CHANNEL_NAMES, CHANNELS, Channel
from metercast.models._options import (
    WU,
    EwmaCycle,
    EwmaOptions,
    HwtCycle,
    HwtOptions,
    MethodOptions,
    RatioBase,
    StandIn,
    cycles_kept,
)
from metercast.models._values import is_missing, is_time, to_datetime, to_timedelta, zone_name

__all__ = [
    "CHANNELS",
    "CHANNEL_NAMES",
    "WU",
    "Channel",
    "EwmaCycle",
    "EwmaOptions",
    "HwtCycle",
    "HwtOptions",
    "MethodOptions",
    "RatioBase",
    "StandIn",
    "calendar_code",
    "check_input_names",
    "checked_categories",
    "cycles_kept",
    "find_moved",
    "is_missing",
    "is_time",
    "model_names",
    "register_former_names",
    "to_datetime",
    "to_timedelta",
    "zone_name",
]
