"""A Pyomo model in a user's hands."""
