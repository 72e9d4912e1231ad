"""From an instrument's recordings to training segments, and their augmentation."""
