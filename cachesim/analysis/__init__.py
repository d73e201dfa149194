"""Questions about a trace that are more than one run: its profile, curves and training."""
