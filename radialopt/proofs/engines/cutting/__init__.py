"""Branch and cut on the Pyomo models, with each bound recomputed from the duals."""
