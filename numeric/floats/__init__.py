"""The engine's arithmetic in floats."""
