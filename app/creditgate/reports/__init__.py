"""Pages that a risk committee can read and print."""
