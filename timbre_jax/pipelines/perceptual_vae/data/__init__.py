"""The sounds to train on, and listeners' ratings of them."""
