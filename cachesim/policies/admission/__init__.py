"""Admission filters. Any policy takes one as `admit=NAME`."""
