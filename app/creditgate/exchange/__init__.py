"""Exporting and importing model versions."""
