"""One workload generator per file."""
