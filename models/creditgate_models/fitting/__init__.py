"""Turning a training sample into a model: one module per kind, and the pieces that they share."""
