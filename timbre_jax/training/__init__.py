"""The engine that every pipeline trains on."""
