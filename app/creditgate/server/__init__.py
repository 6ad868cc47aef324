"""The HTTP application: the capabilities put together."""
