"""MATPOWER cases, read without MATLAB.

An .m file goes through `tokens` and `syntax` to the `interpreter`, which computes with `arrays` and `functions`, and
asks `effects` whether it may pass over the rest. `mat_file` reads a .mat file. `workspace` finds the case among the
variables of either, `conversion` makes a Case of it, and `unread` refuses the rest.
"""
