"""Array-backed data structures for compiled code."""
