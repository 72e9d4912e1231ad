"""From the bytes of any audio file to its samples, a chunk at a time."""
