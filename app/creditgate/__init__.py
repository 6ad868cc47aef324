"""Creditgate: credit acceptance scoring, from a file of past loans to logged, explained decisions."""
