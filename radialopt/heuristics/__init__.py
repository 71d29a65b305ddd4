"""Search methods that prove nothing, one to a module."""
