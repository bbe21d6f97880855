"""The flag of every command that opens the record."""

from typing import Any

from typer.core import TyperCommand

from metercast.stream._cli.flags import Flags, flag
from metercast.stream._errors import UserError

DATABASE_FLAGS: Flags = (
    flag(
        "database",
        "URL",
        "sqlite:///FILE or postgresql://USER@HOST/NAME. Or set METERCAST_DATABASE.",
        "The record",
    ),
)


class RecordCommand(TyperCommand):
    """typer would quote a stray argument, which is most likely a URL with its password."""

    allow_extra_args = True

    def invoke(self, ctx: Any) -> Any:
        if ctx.args:
            raise UserError(f"{self.name} takes only flags; give the URL, in quotes, after --database")
        return super().invoke(ctx)
