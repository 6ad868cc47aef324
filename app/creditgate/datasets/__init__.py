"""Immutable, content-hashed tables."""
