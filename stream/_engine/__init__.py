"""The one deterministic engine: records in, messages out."""
