"""Scoring a whole stored dataset, without logging decisions."""
