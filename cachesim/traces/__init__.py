"""Bytes to chunks of dense ids, and back."""
