"""Declares how state is stored, apart from what the code calls it.

Each field of a state is annotated with its name in a snapshot, and with what its axes run over. So a field
can be renamed freely, and a table can follow a change of interval, horizon, members or inputs.
"""

from collections.abc import Iterator
from typing import Any, NamedTuple, get_args

import numpy as np

from metercast.models._kernels.runtime.arrays import Floats

# A first axis that follows the interval and the horizon:
SLOT = "slot"  # the intervals of one or more days
ANCHOR = "anchor"  # the anchor leads
RING = "ring"  # for each anchor lead, a ring of that length
# Any other name stands for a list of labels, which the snapshot holds. This one is set by the parent state:
INPUT = "input"


class Stored:
    """`name` can never change. A nested state puts it before the names inside, unless it is empty.

    It may also say what their axes run over in its case, as in `input="daily_input"`.
    """

    def __init__(self, name: str, *axes: str | None, **inner_axes: str) -> None:
        self.name, self.axes, self.inner_axes = name, axes, inner_axes


class Input(NamedTuple):
    """An input of a regression: its label in a snapshot, and the prior of its weight."""

    label: str
    variance: float
    weight: float = 0.0


def stored_fields(state: Any) -> Iterator[tuple[str, Stored]]:
    """Every array of a state's class: its dotted path in the code, and how it is stored."""
    for field, annotation in state.__annotations__.items():
        kind, stored = get_args(annotation)
        if hasattr(kind, "_fields"):
            for path, inner in stored_fields(kind):
                axes = (stored.inner_axes.get(axis, axis) for axis in inner.axes)
                yield f"{field}.{path}", Stored(f"{stored.name}.{inner.name}".lstrip("."), *axes)
        else:
            yield field, stored


def declared_inputs(row: Any) -> tuple[Input, ...]:
    """The inputs with which the fields of a class are annotated."""
    return tuple(get_args(annotation)[1] for annotation in row.__annotations__.values())


def prior_weights(inputs: tuple[Input, ...], **by_label: float) -> Floats:
    """The weights to begin with: as declared, but for those given."""
    weights = {each.label: each.weight for each in inputs} | by_label
    if len(weights) > len(inputs):
        raise KeyError(f"no input is labelled {list(weights)[-1]}")
    return np.array(list(weights.values()))
