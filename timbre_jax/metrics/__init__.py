"""Scores that pipelines report."""
