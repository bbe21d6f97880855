"""The columns that the settings name as inputs or as forecasts of the load."""

from collections.abc import Collection

from metercast.stream._errors import UserError
from metercast.stream._settings import Settings
from metercast.stream._settings.files import FileSettings
from metercast.stream._tables.columns.header import Column, Header
from metercast.stream._tables.report import listed


def declared_flags(settings: Settings) -> dict[str, str]:
    """Each name that some group declares, with the flag that does so."""
    groups = settings.by_group.values()
    inputs = {name: "--inputs" for group in groups for name in group.inputs}
    return inputs | {name: "--external-members" for group in groups for name in group.external_members}


def declared_columns(
    header: Header, settings: FileSettings, flags: dict[str, str], required: Collection[str], name: str
) -> dict[str, Column]:
    """By name, the rival's among them. One that is not `required` may be absent."""
    found = {
        wanted: header.find(wanted, flag, name)[0]
        for wanted, flag in flags.items()
        if wanted in required or header.matching(wanted)
    }
    if rival := settings.rival_column:
        found[rival] = header.find(rival, "--rival-column", name)[0]
    return found


def refuse_two_roles(declared: dict[str, Column], flags: dict[str, str], used: list[Column], name: str) -> None:
    """`used` are the columns of the load and the meter, which a flag may have named too."""
    for wanted, column in declared.items():
        if wanted in flags and column in used:
            raise UserError(
                f"{name}: {listed([column.name])} is named for {flags[wanted]}, so it cannot also be the"
                " load or the meter"
            )
