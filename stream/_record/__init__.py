"""The record: what was published, kept in SQL."""
