"""The loop model: a network whose undecided branches are all closed, and a bound on its loss that needs no solver.

A proof relies on `start`, `certificate`, `enclosure`, `offers`, `narrowing`, `skeletons` and the deductions in
`forest`. The other modules only propose multipliers, and a poor one slows a proof but cannot falsify it. Equation
numbers are those of docs/theory/loop-search.md.
"""
