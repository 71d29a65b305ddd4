"""A user's constraints: read from a Pyomo model, judged at each plan, and carried to other models."""
