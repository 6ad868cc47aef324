"""Long work: a row with a lease, run in a process of its own."""
