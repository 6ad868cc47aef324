"""Priors and posteriors for books with few defaults."""
