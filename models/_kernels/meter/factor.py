"""Decides whether a span in doubt is the usual load times a factor, as after a change of unit or sign."""

import math

from metercast.models._kernels.meter import doubt
from metercast.models._kernels.meter.doubt import EXPLAINED, NEAR_ZERO, SHAPE_SHOWS, DoubtState, Span
from metercast.models._kernels.meter.guard import LASTING, LONGEST_SPIKE, UNIT_RATIO, is_new_unit
from metercast.models._kernels.observation import TINY
from metercast.models._kernels.runtime.jit import kernel

_NOTHING = 0.01  # of the mean load: a forecast below this is no measure of a factor
_SHAPE_EVIDENCE = 12  # twice the log of the odds for the expected shape against a flat load
_SWING = 0.05  # of the load: the least deviation through a day of a site in use
_ROUND = 1.6  # a far ratio this close to a power of ten, or to the way back, is taken to be exactly that
_NEARLY = 1.15  # likewise for any other ratio


@kernel
def believed(state: DoubtState, way_back: float, scale: float, spiking: float) -> float:
    """The factor by which the readings have changed for good; NaN if they have not, or it is too soon.

    `way_back` is the factor that would restore the meter's former gain. `spiking` is in seconds.
    """
    span = state.span
    ratio = _of_expected(span, doubt.is_erratic(state, scale), way_back, scale, spiking)
    # A load that had dwindled away is no multiple of what was expected, but may be back at its former size.
    is_back = (
        way_back >= UNIT_RATIO and math.sqrt(span.yy[0] / span.readings[0]) > NEAR_ZERO * scale * way_back
    )
    return way_back if math.isnan(ratio) and is_back and spiking >= SHAPE_SHOWS else ratio


@kernel
def _of_expected(span: Span, erratic: bool, way_back: float, scale: float, spiking: float) -> float:
    if span.ee[0] < (_NOTHING * scale) ** 2 * span.readings[0]:
        return math.nan
    ratio = span.ye[0] / (span.ee[0] + TINY)
    if erratic and abs(span.e[0]) > NEAR_ZERO * scale * span.readings[0]:
        ratio = span.y[0] / span.e[0]  # noise in e would shrink the least-squares ratio
    if not 0 < abs(ratio) < math.inf:
        return math.nan
    if ratio >= UNIT_RATIO and spiking <= 0:
        return math.nan  # an idle site is in use again
    far = is_new_unit(abs(ratio))
    turned = erratic and span.y[0] < 0 < span.e[0] and not far  # a household never exports all night
    tolerance = _ROUND * (1 + erratic) if far or turned else _NEARLY
    if way_back != 1 and 1 / tolerance < ratio / way_back < tolerance and _is_back(span, ratio, erratic):
        return way_back
    if not (_shape_shows(span, ratio) or _has_lasted(span, abs(ratio), erratic, turned, spiking)):
        return math.nan
    whole = math.copysign(10.0 ** round(math.log10(abs(ratio))), ratio)
    return whole if whole != 1 and 1 / tolerance < ratio / whole < tolerance else ratio


@kernel
def _variation(span: Span) -> float:
    """Σ(y − mean)² over Σy²."""
    return float(1 - span.y[0] ** 2 / (span.readings[0] * span.yy[0]))


@kernel
def _is_alive(span: Span) -> bool:
    return _variation(span) > 1e-9


@kernel
def _is_explained(span: Span) -> bool:
    return doubt.left_by_factor(span) < EXPLAINED * doubt.squared_deviation(span)


@kernel
def _is_back(span: Span, ratio: float, erratic: bool) -> bool:
    """A return to the former gain needs less evidence than a new one."""
    if span.seconds[0] >= SHAPE_SHOWS:
        return is_new_unit(ratio) or _is_explained(span)
    return is_new_unit(ratio) and not erratic


@kernel
def _shape_shows(span: Span, ratio: float) -> bool:
    """Load can all but vanish for a day. It cannot rise tenfold, or turn round, and keep its shape."""
    no_load_does_this = abs(ratio) >= UNIT_RATIO or 1 / _NEARLY < -ratio < _NEARLY
    if span.seconds[0] < (SHAPE_SHOWS if no_load_does_this else LASTING) or not _is_alive(span):
        return False
    evidence = span.readings[0] * math.log(_variation(span) * span.yy[0] / doubt.left_by_factor(span))
    return bool(evidence > _SHAPE_EVIDENCE and (is_new_unit(abs(ratio)) or _is_explained(span)))


@kernel
def _has_lasted(span: Span, size: float, erratic: bool, turned: bool, spiking: float) -> bool:
    """Whether a factor is believed though the expected shape does not show."""
    if spiking >= LONGEST_SPIKE:
        return True
    if span.seconds[0] < LASTING or not _is_alive(span):
        return False
    # A load that has all but gone is better forecast at its new size, whatever its shape.
    has_gone = size < 1 / (2 * UNIT_RATIO if erratic else UNIT_RATIO**2)
    has_grown = erratic and size > UNIT_RATIO**2  # as no household does
    # A site that comes into use has a new shape too. Error codes are larger still, and hardly vary.
    is_in_use = size < (UNIT_RATIO**2 if _variation(span) > _SWING**2 else 2 * UNIT_RATIO)
    return bool(turned or has_gone or has_grown or (spiking >= LASTING and is_in_use))
