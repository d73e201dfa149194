"""One policy a file. A file in a subfolder is found by being there."""
