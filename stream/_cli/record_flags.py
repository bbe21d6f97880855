"""The flag of every command that opens the record."""

from metercast.stream._cli.flags import Flags, flag

DATABASE_FLAGS: Flags = (
    flag(
        "database",
        "URL",
        "sqlite:///FILE or postgresql://USER@HOST/NAME. Or set METERCAST_DATABASE.",
        "The record",
    ),
)
