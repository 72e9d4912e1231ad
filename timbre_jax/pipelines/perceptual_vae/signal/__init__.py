"""Spectrograms, their features, and the gains and modulations that edit them."""
