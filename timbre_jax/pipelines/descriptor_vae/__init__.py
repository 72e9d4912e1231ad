"""A VAE regularized on timbre descriptors (Natsiou et al. 2023): notes with two knobs."""
