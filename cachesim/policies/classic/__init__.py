"""Policies that follow fixed rules."""
