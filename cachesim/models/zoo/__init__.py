"""The built-in models' parameters, one model per file. Their networks are in `networks`."""
