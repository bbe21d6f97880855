"""The forecasting methods' rates and options."""

from metercast.stream._settings.fields import Section


class MethodSettings(Section):
    pass
