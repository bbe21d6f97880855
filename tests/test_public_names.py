"""The flags, settings and models that every later release must keep. Add to the list; never take from it."""

import inspect
from pathlib import Path

import typer.main

from metercast import models
from metercast.stream import Settings
from metercast.stream._cli.app import app


def flags(command, name):
    for parameter in command.params:
        for spelling in (*parameter.opts, *parameter.secondary_opts):
            if spelling.startswith("-"):
                yield name, spelling
    for word, inner in getattr(command, "commands", {}).items():
        yield from flags(inner, f"{name} {word}")


def settings(table, name):
    for key, field in table.model_fields.items():
        yield name, key
        for kind in (field.annotation, *getattr(field.annotation, "__args__", ())):
            if hasattr(kind, "model_fields"):
                yield from settings(kind, f"{name}.{key}")


def model_members(cls):
    for argument in inspect.signature(cls).parameters:
        yield f"{cls.__name__}()", argument
    for name, method in inspect.getmembers(cls, inspect.isroutine):
        if not name.startswith("_") and method.__module__.startswith("metercast."):
            for argument in inspect.signature(method).parameters:
                if argument != "self":
                    yield f"{cls.__name__}.{name}()", argument


def present():
    yield from flags(typer.main.get_command(app), "metercast")
    yield from settings(Settings, "settings")
    for name in models.__all__:
        yield from model_members(getattr(models, name))


def test_the_public_names_are_those_that_were_promised():
    lines = Path(__file__).with_name("public_names.txt").read_text().splitlines()
    listed = (line.split(": ") for line in lines)
    assert set(present()) == {(owner, name) for owner, names in listed for name in names.split()}
