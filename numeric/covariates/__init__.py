"""Covariates: each fit of the class terms is updated by the few columns that the slopes add to it."""
