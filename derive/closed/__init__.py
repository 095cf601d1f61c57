"""The engine at symbolic size, which gives closed forms."""
