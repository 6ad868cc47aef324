"""Monotone estimates: risk scales without flip-over, and monotone series (Yang 2019a, 2019b)."""
