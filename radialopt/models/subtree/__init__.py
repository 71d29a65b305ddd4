"""Models for planning, on all trees as one `graph` of shared subtrees. Their searches belong in `proofs`.

The subtree model gives each node one set of `intervals`, and its `walk` lists the plans that are left. The `ladders`
give each node several `rungs`, and leave `survivors`. A name that ends in 2 is a square.
docs/theory/segments-and-subtrees.md holds the equations (T1) to (T9), and docs/theory/ladders.md (D1) to (D4).
"""
