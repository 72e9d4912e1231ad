"""The papers' tables and claims, rebuilt from sweeps."""
