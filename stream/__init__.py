"""The streaming service: settings, messages and the engine."""
