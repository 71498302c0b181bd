"""The papers' data sets: what they are, where to get them, and how they are read."""

from tsjax.data.benchmarks.catalogue import BENCHMARKS, Benchmark

__all__ = ["BENCHMARKS", "Benchmark"]
