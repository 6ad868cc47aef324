"""A period's drift, performance and fairness, and challengers."""
