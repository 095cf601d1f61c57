"""Whatever needs the inverse of V: generalised least squares, MINQUE, REML and ML."""
