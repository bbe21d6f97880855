"""The models' names, in the order of their rows in every table. Quick to import."""

NAMES = (
    *("ensemble", "hwt", "ewma", "ewma_ratio", "last_week", "mv"),
    *("triple_ewma", "ewma_blend", "wma", "grey", "trend"),
)
ENSEMBLE, HWT, EWMA, EWMA_RATIO, LAST_WEEK, MV, TRIPLE_EWMA, EWMA_BLEND, WMA, GREY, TREND = range(len(NAMES))
BLENDED = NAMES[HWT : EWMA_RATIO + 1]
BLEND_SIZE = len(BLENDED)


def model_names(profile: str) -> tuple[str, ...]:
    """The models that a profile scores, and can publish."""
    return NAMES[:TRIPLE_EWMA] if profile == "compact" else NAMES
