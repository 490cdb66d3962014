"""Benchmarks and the long fault run. docs/performance.md gives the method."""
