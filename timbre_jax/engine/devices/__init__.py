"""Where a run computes: its mesh, its hosts, and hardware that is only compiled for."""
