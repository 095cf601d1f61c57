"""A mixed model fitted to data, with one file for each way to estimate its variance components."""
