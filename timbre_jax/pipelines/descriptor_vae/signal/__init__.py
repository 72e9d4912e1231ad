"""From a note to twelve values a frame, and back. Nothing here is learned."""
