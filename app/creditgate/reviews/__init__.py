"""The queue of flagged applications, and reviewers' verdicts."""
