"""Branch and bound on the loop model, whose bounds are certificates and need no linear programme."""
