"""Every way into and out of a case or a plan: one folder for each format, and `loading`, which chooses among them."""
