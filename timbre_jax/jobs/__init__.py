"""Whole jobs, the same for every pipeline: load, train, evaluate, export, sweep."""
