"""A bound for planning routes and conductors, from tolls on each load's path. It needs no linear programme.

(P1) to (P12) are the equations of docs/theory/routing-bound.md. A name that ends in 2 is a square.
"""
