"""Which names of inputs the settings declare, and for whom."""

from metercast.models._facade import check_input_names
from metercast.stream._common.records import Item, MeterInput, Refusal, StationInput
from metercast.stream._settings import DEFAULT_GROUP, Settings
from metercast.stream._settings.meter import input_names


def declared_anywhere(settings: Settings) -> list[str]:
    return list(dict.fromkeys(name for group in settings.by_group.values() for name in input_names(group)))


def undeclared(given: Item, settings: Settings) -> Refusal | None:
    """For an input. A station may serve the meters of any group."""
    if not isinstance(given, MeterInput | StationInput):
        return None
    if isinstance(given, StationInput):
        names, table = declared_anywhere(settings), ""
    else:
        group = settings.group_of(given.meter)
        names = list(input_names(settings.by_group[group]))
        table = f"groups.{group}." * (group != DEFAULT_GROUP)
    if given.name in names:
        return None
    if cause := _objection([given.name], []):
        return Refusal("bad_input", f"it cannot be an input: {cause}")
    known = f"only {', '.join(map(repr, names))}" if names else "nor is any other name"
    advice = f"add it to the setting {table}inputs"
    if not _objection([], [given.name]):
        advice += f", or {table}external_members"
    return Refusal("bad_input", f"{given.name!r} is not declared, {known}; {advice}")


def _objection(inputs: list[str], external_members: list[str]) -> str | None:
    """Why the settings would refuse these names."""
    try:
        check_input_names(inputs, external_members)
    except ValueError as error:
        return str(error).removeprefix("inputs: ")
    return None
