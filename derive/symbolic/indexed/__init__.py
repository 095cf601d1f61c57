"""The algebra of sums over indices, in which closed forms are worked out."""
