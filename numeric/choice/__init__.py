"""Which method and which design to choose: compare, power and plan."""
