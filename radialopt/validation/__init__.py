"""The AC sweep and all that rests on it: costs, limits, radiality, enumeration."""
