"""Relaxations of the AC problem, and the searches that turn them into proofs."""
