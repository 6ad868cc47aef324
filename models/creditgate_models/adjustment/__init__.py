"""Adjusting a finished model by hand.

Modules
-------
changes
    What differs between a model and its parent, in figures and in plain words.
"""
