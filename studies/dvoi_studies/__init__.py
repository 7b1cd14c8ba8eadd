"""Run several policies on the same episodes, and write up the result."""

from dvoi_studies.benchmarking.running import BenchmarkTable, benchmark
from dvoi_studies.comparing import ComparisonTable, compare

__all__ = ["BenchmarkTable", "ComparisonTable", "benchmark", "compare"]
