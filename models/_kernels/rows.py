"""The models' names, in the order of their rows in every table. Quick to import."""

NAMES = (
    *("ensemble", "hwt", "ewma", "ewma_ratio", "last_week", "mv"),
    *("triple_ewma", "ewma_blend", "wma", "grey", "trend"),
)
ENSEMBLE, HWT, EWMA, EWMA_RATIO, LAST_WEEK, MV, TRIPLE_EWMA, EWMA_BLEND, WMA, GREY, TREND = range(len(NAMES))
BLENDED = NAMES[HWT : EWMA_RATIO + 1]
BLEND_SIZE = len(BLENDED)

# The ensemble's own rows, which are not published: two more members, what the weather added, and the
# factor by which it narrowed the band. The compact profile has only the first.
PARTS = ("habit", "regression", "weather", "narrowing")
HABIT, REGRESSION, WEATHER, NARROWING = range(len(PARTS))


def model_names(profile: str) -> tuple[str, ...]:
    """The models that a profile scores, and can publish."""
    return NAMES[:MV] if profile == "compact" else NAMES


def ensemble_members(profile: str) -> tuple[str, ...]:
    return BLENDED + PARTS[: REGRESSION if profile == "compact" else WEATHER]
