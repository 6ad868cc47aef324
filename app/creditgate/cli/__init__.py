"""The creditgate command. Its commands call the same services as the routes."""
