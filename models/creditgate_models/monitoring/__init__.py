"""Watching a live model: drift, back-tests, and outcomes by group."""
