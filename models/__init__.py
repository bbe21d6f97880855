"""Recursive load-forecasting methods, each a river forecaster."""
