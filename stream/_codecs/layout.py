"""Makes the types that msgspec parses JSON into, from fields that lie at dotted paths."""

import itertools
from collections.abc import Iterable, Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec

_numbers = itertools.count()


class Located(NamedTuple):
    name: str
    path: str  # as in a mapping; empty if it always has its default
    kind: Any
    default: Any = msgspec.NODEFAULT

    @property
    def is_required(self) -> bool:
        return self.default is msgspec.NODEFAULT


def absent(paths: Iterable[str]) -> list[Located]:
    """An object does not fit if it has anything but null at one of these."""
    return [Located(f"absent_{next(_numbers)}", path, None, None) for path in paths]


def struct_of(fields: Sequence[Located]) -> Any:
    """A type with an attribute for each. Raises ValueError if the paths clash or are not plain."""
    if any(
        "|" in field.path or ".." in f".{field.path}." for field in fields if field.path or field.is_required
    ):
        raise ValueError("a path has alternatives or an empty step")
    own = [field for field in fields if field.path and "." not in field.path]
    further = {field.name: field.default for field in fields if not field.path}
    inner: dict[str, list[Located]] = {}
    for field in fields:
        step, _, rest = field.path.partition(".")
        if rest:
            inner.setdefault(step, []).append(field._replace(path=rest))
            own += absent([field.path])  # a key with dots in it would come first
    for number, (step, below) in enumerate(inner.items()):
        nest = Located(f"nest_{number}", step, struct_of(below))
        own.append(nest if any(field.is_required for field in below) else nest._replace(default=nest.kind()))
        further |= {field.name: property(attrgetter(f"{nest.name}.{field.name}")) for field in below}
    specs = [(field.name, field.kind, field.default) for field in own]
    keys = {field.name: field.path for field in own}
    return msgspec.defstruct(
        "Layout", specs, namespace=further, rename=keys, kw_only=True, frozen=True, gc=False
    )
