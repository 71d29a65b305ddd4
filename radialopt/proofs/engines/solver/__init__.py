"""An outside solver, which proposes plans."""
