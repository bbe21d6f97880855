"""The two directions in which a load can pass a rating. Each is the sign that makes its load positive."""

from typing import TypeVar

FORWARD, REVERSE = 1, -1
DIRECTIONS = {FORWARD: "forward", REVERSE: "reverse"}
FLOWS = {"overload": FORWARD, "reverse_overload": REVERSE}  # by each one's field in a message

_Rating = TypeVar("_Rating")


def rating_for(sign: int, rating: _Rating, reverse_rating: float | None) -> _Rating | float:
    """A meter without a reverse rating has the same in both directions."""
    return rating if sign == FORWARD or reverse_rating is None else reverse_rating
