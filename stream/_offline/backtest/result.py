"""What a backtest returns."""

from datetime import UTC, datetime
from typing import Any, Literal

import orjson

from metercast.stream._errors import UserError
from metercast.stream._offline import frames
from metercast.stream._offline.backtest.measures import Score, score_columns
from metercast.stream._offline.backtest.points import ScoredPoints
from metercast.stream._offline.backtest.pool import Pool
from metercast.stream._offline.backtest.report import HtmlReport
from metercast.stream._offline.backtest.text import as_text


class BacktestResult:
    """The scores of a `backtest`, which alone makes one. Print it for the command's tables.

    Attributes
    ----------
    model
        The name of the published model.
    by_model
        Each model's `Score` over all meters and leads.
    by_lead, by_meter
        The same for each lead ("30m", "1h", "90m" and so on, in order), and for each meter.
    by_month
        The same for each month of the meters' own clocks, such as "2026-01", in order.
    origins
        How many forecasts were made, over all meters.
    first_target, last_target
        The starts of the first and the last interval forecast, in UTC.
    skipped
        The meters that could not be tested, and why.
    overload, reverse_overload
        The scores of the rated meters' probabilities of overload, for each direction of flow, or None.
        Each is a dict of `cases`, `hits`, `misses`, `false_alarms`, `unknown`, `brier`, `reliability` and
        `by_meter`.
    """

    def __init__(
        self, pool: Pool, report: HtmlReport, skipped: dict[str, str], points: ScoredPoints | None
    ) -> None:
        self.model: str = pool.published
        self.by_model: dict[str, Score] = pool.by_model()
        self.by_lead: dict[str, dict[str, Score]] = pool.by_lead()
        self.by_meter: dict[str, dict[str, Score]] = dict(sorted(pool.by_meter.items()))
        self.by_month: dict[str, dict[str, Score]] = pool.by_month()
        self.origins: int = pool.origins
        self.first_target: datetime = datetime.fromtimestamp(pool.span[0], UTC)
        self.last_target: datetime = datetime.fromtimestamp(pool.span[1], UTC)
        self.skipped: dict[str, str] = skipped
        overloads = pool.overloads.scores()
        self.overload: dict[str, Any] | None = overloads.get("overload")
        self.reverse_overload: dict[str, Any] | None = overloads.get("reverse_overload")
        self._pool, self._report, self._points = pool, report, points

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        for name in ("_points", "overload", "reverse_overload"):  # an older pickle lacks them
            vars(self).setdefault(name, None)
        vars(self).setdefault("by_month", {})

    def points(self, library: Literal["pandas", "polars"] = "pandas") -> Any:
        """Every scored point of each meter's published model, as a DataFrame.

        Its columns are `meter`, `origin`, `timestamp`, `actual`, `forecast`, and one for each quantile, such
        as `0.05`. Times are local if the meters share a zone, and otherwise UTC.
        """
        if library not in ("pandas", "polars"):
            raise UserError(f"library must be 'pandas' or 'polars', not {library!r}")
        if self._points is None:
            raise UserError("this result is from a release that kept no points; run the backtest again")
        return (frames.to_pandas if library == "pandas" else frames.to_polars)(*self._points.table())

    def to_json(self) -> str:
        """The attributes that are not None, as `metercast backtest --json` prints them."""
        fields = {name: value for name, value in vars(self).items() if name[0] != "_" and value is not None}
        return orjson.dumps({"schema": 1} | fields, option=orjson.OPT_UTC_Z).decode()

    def to_html(self) -> str:
        """The self-contained page of `metercast backtest --report`."""
        return self._report.page(self._pool, self.skipped, str(self))

    def to_pandas(self, by: Literal["model", "lead", "meter", "month"] = "model") -> Any:
        """The scores as a pandas DataFrame: a row for each model, or for each by lead, meter or month."""
        return frames.to_pandas(self._columns(by))

    def to_polars(self, by: Literal["model", "lead", "meter", "month"] = "model") -> Any:
        """The same as a polars DataFrame."""
        return frames.to_polars(self._columns(by))

    def _columns(self, by: str) -> frames.Columns:
        if by == "model":
            return score_columns(("model",), [((model,), score) for model, score in self.by_model.items()])
        if by not in ("lead", "meter", "month"):
            raise UserError(f"by must be 'model', 'lead', 'meter' or 'month', not {by!r}")
        groups = getattr(self, f"by_{by}").items()
        rows = [((key, model), score) for key, scores in groups for model, score in scores.items()]
        return score_columns((by, "model"), rows)

    def __repr__(self) -> str:
        return as_text(self._pool, self._report.heading(self._pool), self._report.rivals)
