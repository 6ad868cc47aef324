"""Plumbing that every capability shares."""
