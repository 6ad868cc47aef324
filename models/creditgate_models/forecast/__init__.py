"""Default-rate forecasts from the shift in a score distribution.

Tasche, "Exact Fit of Simple Finite Mixture Models" (2014). Equation numbers are that paper's.
"""
