"""The acceptance study: samples from a panel, feature rankings, and comparisons of models."""
