"""A model in other forms: SQL and PMML out, and a points table in."""
