"""The columns that the settings name as inputs or as forecasts of the load."""

from collections.abc import Collection
from dataclasses import replace

from metercast.stream._errors import UserError
from metercast.stream._settings import Settings
from metercast.stream._settings.declared import declared_anywhere
from metercast.stream._settings.files import FileSettings
from metercast.stream._tables.columns.header import Column, Header
from metercast.stream._tables.columns.roles import ColumnRoles
from metercast.stream._tables.report import FileReport, listed


def declared_columns(
    header: Header, settings: FileSettings, names: Collection[str], required: Collection[str], name: str
) -> dict[str, Column]:
    """By name, the rival's among them. One that is not `required` may be absent."""
    found = {
        wanted: header.find(wanted, "--inputs or --external-members", name)[0]
        for wanted in names
        if wanted in required or header.matching(wanted)
    }
    if rival := settings.rival_column:
        found[rival] = header.find(rival, "--rival-column", name)[0]
    return found


def with_declared_checked(roles: ColumnRoles, settings: Settings, report: FileReport) -> ColumnRoles:
    named = {name: column for name, column in roles.declared.items() if name in declared_anywhere(settings)}
    if twice := [column.name for column in named.values() if column in (*roles.values.columns, *roles.meter)]:
        raise UserError(
            f"{report.name}: {listed(twice[:1])} is declared as an input or an external member, so it cannot"
            " also be the load or the meter"
        )
    if roles.values.kind != "meter" or len(roles.values.columns) == 1:
        return roles
    # With a column a meter, nothing says whose load a forecast is of. So a rival is left unread.
    if shared := [name for name in settings.external_members if name in named]:
        report.warn(f"{listed(shared)} is taken for every meter's forecast; declare it in one meter's group")
    return replace(roles, declared=named)
