"""Branch and bound on the routing bound."""
