"""Predictors. They see the trace and never the cache, so capacities share their forecasts."""
