"""Notes on what could mislead the reader of an analysis: likely slips in the data, empty cells and lost df."""
