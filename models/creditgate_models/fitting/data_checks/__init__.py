"""The checks of a sample before it is fitted. `fitting.screening.check_loans` runs them in order.

Modules
-------
findings
    What a check returns: the notice, what training does about it, and the settings that settle it.
"""
