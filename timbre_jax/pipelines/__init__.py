"""One folder for each paper. No pipeline imports another."""
