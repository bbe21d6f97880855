"""Finds a reading's fields in another system's JSON."""

from typing import Any

from metercast.models._facade import CHANNEL_NAMES
from metercast.stream._settings.intake import Mapping

_FIELDS = ("meter", "timestamp", "value", "quality", "history", *CHANNEL_NAMES)


class Root:
    """Finds the objects under a mapping's root, and completes them from the objects around them."""

    def __init__(self, root: str, mapping: Mapping) -> None:
        self._paths = renamed_paths(mapping)
        self._branches = [(path, _enclosing(path)) for path in root.split("|")]
        self._root = root
        # An envelope's value is a total, and a `quality` that the mapping does not name is its own affair.
        named = mapping.model_fields_set - {"value"} | {"meter", "timestamp"}
        self._shared = [
            (name, path) for name in _FIELDS if name in named and (path := getattr(mapping, name))
        ]

    def objects(self, envelope: Any, keyed: bool) -> list[Any]:
        """An object without the root stands for itself."""
        inside = None if _is_profile(envelope) else _follow(envelope, self._root)
        found = inside or envelope
        objects = found if type(found) is list and found else [found]
        # Only an object that is of no use alone takes anything, so one that is keeps its meaning.
        needed = ("timestamp",) if keyed else ("timestamp", "meter")
        if inside and not (shared := self._around(envelope)).keys().isdisjoint(needed):
            return [self._completed(each, shared, needed) for each in objects]
        return objects

    def _around(self, envelope: Any) -> dict[str, Any]:
        """The shared fields, each from the nearest object that has it."""
        outer = next((up for path, up in self._branches if _follow(envelope, path) is not None), [])
        return {
            name: value
            for node in (envelope, *(_follow(envelope, path) for path in outer))
            for name, path in self._shared
            if (value := _follow(node, path)) is not None
        }

    def _completed(self, found: Any, shared: dict[str, Any], needed: tuple[str, ...]) -> Any:
        if type(found) is not dict:
            return found
        fields, kind = own_fields(found, self._paths), found.get("type")
        other = kind in ("weather", "maintenance") or (kind in ("closed", "meter") and "value" not in fields)
        if other or is_adjustment(found, fields) or None not in map(fields.get, needed):
            return found
        # With its own time it takes only the meter, and so reads the same once `feed` has given it a key.
        names = shared if fields.get("timestamp") is None else ["meter"]
        return found | {name: shared.get(name) for name in names if fields.get(name) is None}


def is_adjustment(found: dict[str, Any], fields: dict[str, Any]) -> bool:
    """A reading may have any `type`, and a mapping may take its time from `start`."""
    if found.get("type") != "adjustment":
        return False
    return "timestamp" not in fields or ("timestamp" not in found and "id" in found and "start" in found)


def _is_profile(found: Any) -> bool:
    """An adjustment's `values` are no readings, even if the root has that name."""
    return type(found) is dict and found.get("type") == "adjustment" and "interval_seconds" in found


def _enclosing(path: str) -> list[str]:
    """ "a.b.c" lies in "a" and "a.b"."""
    return [path[:at] for at, character in enumerate(path) if character == "."]


def renamed_paths(mapping: Mapping) -> list[tuple[str, str]]:
    """Each field that lies elsewhere than under its own name, with its path."""
    return [(name, path) for name in _FIELDS if (path := getattr(mapping, name)) != name]


def own_fields(found: dict[str, Any], paths: list[tuple[str, str]]) -> dict[str, Any]:
    """metercast's own layout stays readable under any mapping, so that `feed` always works."""
    fields = found.copy()
    for name, path in paths:
        if not path:  # a foreign field that has one of our names, and another meaning
            fields.pop(name, None)
        elif (value := found[path] if path in found else _follow(found, path)) is not None:
            fields[name] = value
    return fields


def _follow(node: Any, path: str) -> Any:
    if type(node) is dict and path in node:
        return node[path]
    if "|" in path:  # alternatives, of which the first that is present counts
        return next((found for each in path.split("|") if (found := _follow(node, each)) is not None), None)
    step, _, rest = path.partition(".")
    if type(node) is list and step.isdecimal() and int(step) < len(node):
        return _follow(node[int(step)], rest) if rest else node[int(step)]
    return _follow(node[step], rest) if type(node) is dict and step in node else None
