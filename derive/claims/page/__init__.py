"""Check a page of algebra line by line: definitions, equations and chains, in text or LaTeX."""
