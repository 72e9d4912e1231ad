"""From a file of presets to training examples, with their attributes and spectrograms."""
