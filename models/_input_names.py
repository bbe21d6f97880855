"""What a user's inputs and external members may be called."""

from collections.abc import Sequence

from metercast.models._kernels.rows import MODELS
from metercast.models._kernels.weather.channels import CHANNEL_NAMES

_MOST_INPUTS, _MOST_EXTERNAL_MEMBERS, _LONGEST_NAME = 8, 4, 64
# They stand beside these in a reading, a table or an `x`, and an external member beside the models in scores.
_FIELDS = ("type", "meter", "station", "time", "timestamp", "value", "quality", "history", "normalised")
_MODELS = ("holt_winters", *(row.name for row in MODELS))


def check_input_names(inputs: Sequence[str], external_members: Sequence[str]) -> None:
    """Raises ValueError."""
    names = [*inputs, *external_members]
    for setting, given, most, taken in (
        ("inputs", inputs, _MOST_INPUTS, _FIELDS),
        ("external_members", external_members, _MOST_EXTERNAL_MEMBERS, _FIELDS + _MODELS),
    ):
        if isinstance(given, str) or len(given) > most:
            raise ValueError(f"{setting}: give a list of up to {most} names")
        for name in given:
            if not (isinstance(name, str) and 0 < len(name) <= _LONGEST_NAME and name.isprintable()):
                raise ValueError(f"{setting}: a name must be 1 to {_LONGEST_NAME} printable characters")
            if name in CHANNEL_NAMES:
                raise ValueError(f"{setting}: {name!r} is weather, which is used without being declared")
            if name in taken:
                raise ValueError(f"{setting}: {name!r} has a meaning already; choose another name")
            if names.count(name) > 1:
                raise ValueError(f"{setting}: {name!r} is declared twice")
