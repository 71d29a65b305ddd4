"""The engines that prove a schedule or stages, and their portfolio. See docs/theory/sequences.md."""
