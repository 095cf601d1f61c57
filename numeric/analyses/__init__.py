"""Analyses of users' data."""
