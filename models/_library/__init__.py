"""The public classes, one a file. They call the kernels that the service calls."""

from metercast.models._library.blended_ewma import BlendedEWMA as BlendedEWMA
from metercast.models._library.ensemble import Ensemble as Ensemble
from metercast.models._library.ewma import EWMA as EWMA
from metercast.models._library.grey_model import GreyModel as GreyModel
from metercast.models._library.hwt import HWT as HWT
from metercast.models._library.ratio_corrected_ewma import RatioCorrectedEWMA as RatioCorrectedEWMA
from metercast.models._library.trend_fit import TrendFit as TrendFit
from metercast.models._library.triple_ewma import TripleEWMA as TripleEWMA
from metercast.models._library.variance_covariance import VarianceCovariance as VarianceCovariance
from metercast.models._library.weighted_moving_average import WeightedMovingAverage as WeightedMovingAverage
