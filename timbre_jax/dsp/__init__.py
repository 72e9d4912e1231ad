"""Signal processing that knows nothing of training."""
