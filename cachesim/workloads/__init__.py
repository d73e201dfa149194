"""One synthetic trace generator a file."""
