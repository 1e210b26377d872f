"""One module a format. Each has `read(path)`, and `sources(path)` if it reads further files."""
