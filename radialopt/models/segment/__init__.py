"""The segment model, for switching at least loss: variables only where feeders fork or meet.

`segments` cuts the network up, `blocks` holds the Pyomo rows, and `model` is their recipe. `piece_planes` proves the
planes, which `fans` and `passages` turn into rows. No search belongs here. A name that ends in 2 is a square.
docs/theory/segments-and-subtrees.md defines every term, and holds the equations (S1) to (S20).
"""
