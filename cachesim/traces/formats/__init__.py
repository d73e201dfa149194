"""One small file for each trace layout."""
