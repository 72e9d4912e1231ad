"""Files, caches and splits."""
