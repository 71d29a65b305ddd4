"""Benchmark campaigns, checks of published results, pictures and reports."""
