"""What became of the loans, and datasets for retraining."""
