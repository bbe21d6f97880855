"""Whether a meter will pass its rating."""
