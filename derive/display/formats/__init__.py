"""One renderer a format. Each takes a Report and gives text."""
