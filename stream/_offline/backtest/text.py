"""Scores as plain tables."""

import math
from collections.abc import Iterator, Sequence

from metercast.stream._offline.backtest.pool import Pool, Scores

_SHOWN_LEADS = ("1h", "3h", "6h", "12h", "24h", "48h", "3d", "5d")
_SHOWN_METERS = 25
_BASELINES = ("last_week", "last_year", "last_month", "last_day")
_MEASURES = ("MAE", "RMSE", "MAPE %", "WAPE %", "bias %", "worst10 %")
_BAND = ("coverage %", "pinball")
_COUNTS = ("cases", "hits", "misses", "false_alarms", "unknown")


def as_text(pool: Pool, heading: str, rivals: Sequence[str]) -> str:
    """One of the user's `rivals` that some meter lacks cannot be pooled, so it is shown by meter."""
    scores, by_lead, published = pool.by_model(), pool.by_lead(), pool.published
    ranked = sorted(scores, key=lambda model: math.inf if (mae := scores[model].mae) is None else mae)
    partial = [model for model in ranked if scores[model].points < scores[published].points]
    labels = {
        model: printable(model) + " *" * (model == published) + " +" * (model in partial) for model in ranked
    }
    parts = [heading, measures("model", {labels[model]: scores[model] for model in ranked})]
    if len(by_lead) > 1:
        names = list(by_lead)
        leads = [lead for lead in names if lead in (names[0], *_SHOWN_LEADS, names[-1])]
        parts.append(measures(f"{published} by lead", {lead: by_lead[lead][published] for lead in leads}))
        rows = [[labels[model], *(percent(by_lead[lead][model].wape) for lead in leads)] for model in ranked]
        parts.append(columns(["WAPE % by lead", *leads], rows))
    if len(by_month := pool.by_month()) > 1:
        others = [baseline(pool.models), *(rival for rival in rivals if rival in pool.models)]
        parts.append(columns(*table_by("month", by_month, published, others)))
    if len(pool.by_meter) > 1:
        unpooled = [rival for rival in rivals if rival not in pool.models]
        parts.append(worst_meters(pool.by_meter, published, [baseline(pool.models), *unpooled]))
    parts += overload_tables(pool)
    notes = "* the published model" + "\n+ scored only on the points that it forecast" * bool(partial)
    return "\n\n".join([*parts, notes])


def baseline(models: Sequence[str]) -> str:
    return next(name for name in _BASELINES if name in models)


def overload_tables(pool: Pool) -> Iterator[str]:
    """For each flow: the counts of all meters and of those with the most mistakes, then the reliability."""
    for flow, scores in pool.overloads.scores().items():
        title, meters = flow.replace("_", " "), scores["by_meter"]
        worst = sorted(meters, key=lambda meter: -meters[meter]["misses"] - meters[meter]["false_alarms"])
        named = [("all rated meters", scores)] * (len(meters) > 1)
        named += [(printable(meter), meters[meter]) for meter in worst[:_SHOWN_METERS]]
        rows = [
            [name, *(f"{own[key]:,}" for key in _COUNTS), amount(own["brier"], 0.1)] for name, own in named
        ]
        header = [title, *(key.replace("_", " ") for key in _COUNTS), "Brier"]
        yield columns(header, rows) + _and_more(len(worst), "with no more mistakes")
        if bins := scores["reliability"]:
            said, passed = ([f"{100 * b[key]:.1f}" for b in bins] for key in ("probability", "observed"))
            cases = ["cases", *(f"{each['cases']:,}" for each in bins)]
            yield columns([f"{title}: said %", *said], [["happened %", *passed], cases])


def _and_more(rows: int, which: str) -> str:
    """The last line of a table that shows only the first of its rows."""
    return f"\nand {rows - _SHOWN_METERS:,} {which}; --json has them all" * (rows > _SHOWN_METERS)


def measures(title: str, scores: Scores) -> str:
    banded = any(score.pinball is not None for score in scores.values())
    smallest = min((score.mae for score in scores.values() if score.mae), default=1.0)
    rows = []
    for label, score in scores.items():
        shares = (score.mape, score.wape, score.bias, score.worst10)
        rows.append([label, amount(score.mae, smallest), amount(score.rmse, smallest), *map(percent, shares)])
        if score.pinball is not None:
            rows[-1] += [percent(score.coverage), amount(score.pinball, smallest)]
    return columns([title, *_MEASURES, *(_BAND if banded else ())], rows)


def worst_meters(
    by_meter: dict[str, Scores], published: str, others: Sequence[str], kind: str = "meter"
) -> str:
    worst = sorted(by_meter, key=lambda meter: -(by_meter[meter][published].wape or 0))
    shown = {meter: by_meter[meter] for meter in worst[:_SHOWN_METERS]}
    return columns(*table_by(kind, shown, published, others)) + _and_more(len(worst), "with a lower WAPE")


def table_by(
    kind: str, groups: dict[str, Scores], published: str, others: Sequence[str]
) -> tuple[list[str], list[list[str]]]:
    rows = [[printable(name), *_row(scores, published, others)] for name, scores in groups.items()]
    titles = [f"{printable(model)} WAPE %" for model in others]
    return [f"{published} by {kind}", "points", "MAE", "WAPE %", "bias %", *titles], rows


def _row(scores: Scores, published: str, others: Sequence[str]) -> list[str]:
    own, wapes = scores[published], (scores[model].wape if model in scores else None for model in others)
    return [f"{own.points:,}", amount(own.mae, own.mae or 0), *map(percent, (own.wape, own.bias, *wapes))]


def columns(header: Sequence[str], rows: Sequence[Sequence[str]], labels: int = 1) -> str:
    """So many columns of labels to the left, and figures to the right."""
    table = [[*row, *[""] * (len(header) - len(row))] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join(
            [*map(str.ljust, row[:labels], widths), *map(str.rjust, row[labels:], widths[labels:])]
        ).rstrip()
        for row in table
    )


def decimals(scale: float) -> int:
    """Those that give `scale` four figures. A column shares them, so that it lines up."""
    return max(3 - math.floor(math.log10(max(scale, 1e-9))), 0) if scale else 0


def amount(value: float | None, scale: float) -> str:
    if value is None:
        return "-"
    return f"{value:,.{decimals(scale)}f}" if abs(value) < 1e12 else f"{value:.3g}"


def percent(value: float | None) -> str:
    return "-" if value is None else f"{value:z.2f}" if abs(value) < 1e6 else f"{value:.2g}"


def printable(text: str) -> str:
    """A name must not move the cursor, or pass for another row."""
    return text if text.isprintable() else repr(text)
