"""Policies that see the future: bounds to measure others against."""
