"""The decision log as a record: search, export, replay, erasure and retention."""
