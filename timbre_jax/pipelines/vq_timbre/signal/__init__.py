"""From sound to the levels of harmonics and noise, and back. Nothing here is learned."""
