"""Benchmark campaigns: cases × methods × seeds under one budget, measured against the proven optimum."""
