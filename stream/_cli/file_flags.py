"""The flags of every command that reads a table."""

from metercast.stream._cli.flags import Flags, flag

FILE_FLAGS: Flags = (
    flag("time_column", "NAME", "The column of times.", "Files"),
    flag("value_column", "NAME", "The column of loads.", "Files"),
    flag("meter_column", "NAME", "The column of meter ids.", "Files"),
)
