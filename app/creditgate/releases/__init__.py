"""What is live: a version with its thresholds."""
