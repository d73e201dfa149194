"""Policies that train a predictor on the trace's past."""
