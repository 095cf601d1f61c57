"""Results laid out once, and rendered in each format."""
