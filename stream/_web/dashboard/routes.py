"""The page's files, and its JSON and CSV routes."""

import contextlib
import re
from datetime import date, datetime
from http import HTTPStatus
from pathlib import Path
from typing import Any

import orjson

from metercast.stream._codecs.spreadsheet import forecast_csv
from metercast.stream._web.dashboard.board import Board, Json, zone_of
from metercast.stream._web.server import Request, Response, listening

_FOLDERS = {"/": Path(__file__).with_name("page"), "/chart/": Path(__file__).parent.with_name("chart")}
_MEDIA_TYPES = {".html": "text/html", ".css": "text/css", ".js": "text/javascript", ".svg": "image/svg+xml"}
_DEFAULT_LIMIT = 100


class _RequestError(Exception):
    def __init__(self, status: HTTPStatus, text: str) -> None:
        super().__init__(text)
        self.status = status


def serving(board: Board, host: str, port: int) -> contextlib.AbstractContextManager[str]:
    """Serve in the background, and give the page's URL."""
    files = {
        prefix + path.name: Response(path.read_bytes(), _MEDIA_TYPES[path.suffix])
        for prefix, folder in _FOLDERS.items()
        for path in folder.iterdir()
        if path.suffix in _MEDIA_TYPES
    }
    files["/"] = files["/index.html"]

    def routes(request: Request) -> Response:
        try:
            return files.get(request.path) or _respond(board, request.path, request.query)
        except _RequestError as error:
            return _json({"error": str(error)}, error.status)

    return listening(routes, host, port, "--address")


def _json(answer: object, status: HTTPStatus = HTTPStatus.OK) -> Response:
    return Response(orjson.dumps(answer, option=orjson.OPT_SERIALIZE_NUMPY), "application/json", status)


def _respond(board: Board, path: str, query: dict[str, str]) -> Response:
    # Any other parameter is ignored, since clients add their own to get round a cache.
    if "date" in query and path.startswith("/api/") and not path.startswith("/api/day_ahead"):
        raise _RequestError(HTTPStatus.BAD_REQUEST, "this route has no date; only /api/day_ahead takes one")
    if path == "/api/day_ahead.csv":
        day, schedule = _schedule(board, query)
        return _download(schedule, day.isoformat())
    if path == "/api/forecast.csv":
        forecast = _meter(board, query)["forecast"]
        start = datetime.fromisoformat(forecast["start"]).astimezone(zone_of(forecast["timezone"]))
        return _download(forecast, f"{start:%Y-%m-%dT%H%M}")
    return _json(_answer(board, path, query))


def _download(message: Json, local_start: str) -> Response:
    meter = re.sub(r"[^\w-]+", "_", message["meter"], flags=re.ASCII)[:80]
    headers = {"Content-Disposition": f'attachment; filename="{message["type"]}-{meter}-{local_start}.csv"'}
    table = forecast_csv([(message, zone_of(message["timezone"]))])
    return Response(table.encode(), "text/csv", headers=headers)


def _answer(board: Board, path: str, query: dict[str, str]) -> Any:
    match path:
        case "/healthz":
            return {"status": "ok"}
        case "/api/status":
            return board.status()
        case "/api/meters":
            return board.meters(query.get("search", ""), _limit(query))
        case "/api/totals":
            return board.totals(_limit(query))
        case "/api/members":
            return _found(
                board.members(_meter_id(query), _limit(query)), "no forecast has been read for such a total"
            )
        case "/api/day_ahead":
            return _schedule(board, query)[1]
        case "/api/alerts":
            return board.alerts(query.get("search", ""), _limit(query))
        case "/api/forecast":
            return _meter(board, query)["forecast"]
        case "/api/meter":
            return _meter(board, query)
    raise _RequestError(
        HTTPStatus.NOT_FOUND, "no such route; a meter's forecast is at /api/forecast?meter=ID"
    )


def _limit(query: dict[str, str]) -> int:
    with contextlib.suppress(ValueError):
        if (limit := int(query.get("limit") or _DEFAULT_LIMIT)) >= 0:
            return limit
    raise _RequestError(HTTPStatus.BAD_REQUEST, "limit must be a whole number, 0 or more")


def _schedule(board: Board, query: dict[str, str]) -> tuple[date, Json]:
    """The one for `date`, or else the latest."""
    try:
        asked = date.fromisoformat(query["date"]) if "date" in query else None
    except ValueError:
        raise _RequestError(HTTPStatus.BAD_REQUEST, "date must be a local day, such as 2026-01-06") from None
    if not (held := board.schedules(_meter_id(query))):
        raise _RequestError(HTTPStatus.NOT_FOUND, "no schedule has been read for that meter; is --gate set?")
    day, days = asked or list(held)[-1], " and ".join(map(str, held))
    return day, _found(held.get(day), f"no schedule for {day} is held, only the meter's last: {days}")


def _meter(board: Board, query: dict[str, str]) -> Json:
    return _found(board.meter(_meter_id(query)), "no forecast has been read for that meter")


def _meter_id(query: dict[str, str]) -> str:
    # In the query, not the path, where clients would rewrite an id such as "..".
    if not query.get("meter"):
        raise _RequestError(HTTPStatus.BAD_REQUEST, "name the meter with ?meter=ID")
    return query["meter"]


def _found(answer: Json | None, otherwise: str) -> Json:
    if answer is None:
        raise _RequestError(HTTPStatus.NOT_FOUND, otherwise)
    return answer
