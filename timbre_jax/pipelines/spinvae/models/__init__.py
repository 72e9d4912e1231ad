"""The networks. `paper.py` and `default.py` are the designs; `objective.py` is their loss."""
