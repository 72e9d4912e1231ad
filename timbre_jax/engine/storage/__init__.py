"""What runs store: checkpoints, work directories and exported models."""
