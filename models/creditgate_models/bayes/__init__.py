"""PDs for books with few defaults.

Bodvin, "Bayesian estimation of Shannon entropy for bivariate beta priors" (MSc thesis, Pretoria, 2010).
"""
