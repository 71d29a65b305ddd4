"""The subtree model, for small planning cases: all trees as one graph of shared subtrees.

`graph` builds it, `intervals` bounds its nodes, and `walk` lists the plans that are left. The search that drives them
belongs in `proofs`. A name that ends in 2 is a square. docs/theory/segments-and-subtrees.md defines every term,
and holds the equations (T1) to (T9).
"""
