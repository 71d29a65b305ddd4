"""What is left once the discrete choice is made: the sizes of generators, and a user's rows."""
