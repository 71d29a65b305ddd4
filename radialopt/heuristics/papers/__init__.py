"""The published baselines, as their papers describe them. docs/theory/heuristics.md names each reading and addition."""
