"""Ranges that hold at the AC solution of every feasible plan that costs no more than a given ceiling.

They hold in every period of their level, except those of `ranges_of_mean`, which hold at its mean point.

A range belongs to a variable; a bound belongs to the objective.
(R1) and so on are the equations of docs/theory/ranges.md.
A name that ends in 2 is a square. Powers leave the generators and banks out, unless they are called net.
"""
