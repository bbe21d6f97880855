"""Compiled recursions. Everything that a kernel reads lives here, since the cache is keyed on this folder."""
