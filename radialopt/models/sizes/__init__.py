"""The size model: one plan with only its generators' sizes left open, as a linear programme on a box of those sizes.

Its equations (G1) to (G10) are in docs/theory/sizing-proof.md. The search that uses it is `proofs/sizes.py`.
"""
