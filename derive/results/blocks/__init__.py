"""Block designs, exactly: treatments are a design's rows, and blocks its columns."""
