"""The networks and their losses. `paper.py` and `default.py` are the designs."""
