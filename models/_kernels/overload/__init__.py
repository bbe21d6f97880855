"""The chance that a span of a forecast passes a rating."""
