"""Scoring applications, and the log of what was answered."""
