"""Cases and plans, their checks, and the files that hold them."""
