"""What a meter has learned, under the names and labels by which it is stored."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from numpy.typing import NDArray

from metercast.models._kernels import rows
from metercast.models._kernels.ensemble import daily, intraday
from metercast.models._kernels.inputs import correction as input_correction
from metercast.models._kernels.inputs import external, informing
from metercast.models._kernels.inputs.features import FEATURES
from metercast.models._kernels.meter.state import MeterState
from metercast.models._kernels.runtime.stored import stored_fields
from metercast.models._kernels.weather import compact, correction, effect, features
from metercast.models._kernels.weather.channels import channels_in
from metercast.models._meter.build import kept_models
from metercast.models._meter.spec import ModelSpec

Array = NDArray[Any]
Arrays = dict[str, Array]  # by stored name
Axes = tuple[str | None, ...]
Labels = Mapping[str, Sequence[str]]  # by axis

_FIELDS = dict(stored_fields(MeterState))
PATHS = {stored.name: path for path, stored in _FIELDS.items()}  # in the code, by stored name
AXES: dict[str, Axes] = {stored.name: stored.axes for stored in _FIELDS.values()}
# Covariances: their last two axes are the same.
SYMMETRIC = frozenset(name for name, axes in AXES.items() if axes[1:] and axes[-1] == axes[-2])

_INPUTS = {
    "daily_input": daily.INPUTS,
    "intraday_input": intraday.INPUTS,
    "weather_daily_input": effect.TEMPERATURE_INPUTS,
    "weather_other_input": effect.OTHER_INPUTS,
    "weather_lead_input": correction.INPUTS,
    "compact_effect_input": compact.EFFECT_INPUTS,
    "compact_lead_input": compact.LEAD_INPUTS,
    "user_feature": FEATURES,
    "user_lead_input": input_correction.INPUTS,
    "bias_input": external.BIAS_INPUTS,
}


class Learned(NamedTuple):
    spec: ModelSpec
    labels: Labels
    arrays: Arrays


def all_labels(spec: ModelSpec) -> dict[str, list[str]]:
    return {
        "model": list(kept_models(spec)),
        "part": list(rows.names_in(spec.profile, rows.PARTS)),
        "member": list(rows.ensemble_members(spec.profile)),
        "channel": list(channels_in(spec.profile)),
        "weather_feature": list(features.LABELS),
        "user_input": list(spec.inputs),
        "external": list(spec.external_members),
        "external_version": external.members(spec.external_members),
        "informing_row": informing.row_names(spec.inputs, spec.external_members),
    } | {axis: [each.label for each in inputs] for axis, inputs in _INPUTS.items()}
