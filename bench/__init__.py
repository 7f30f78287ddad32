"""Benchmarks. Each module's `measure` gives its figures, with any peer timed in the same run."""
