"""Vector-quantized timbre (Bitton, Esling and Harada 2020): turns any sound into an instrument."""
