"""Measures zero-middleware beside its peers. docs/benchmarks.md gives the method."""
