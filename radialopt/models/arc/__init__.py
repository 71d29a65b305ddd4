"""The arc model, which takes every case: variables for each way to use each branch.

`model` is the recipe. Each block adds its variables and rows to a `Frame`, and `planes` adds rows during a search.
There is a frame for each load level, and all share the variables of the plan.
(A1) and so on are the equations of docs/theory/pyomo-model.md. A name that ends in 2 is a square.
"""
