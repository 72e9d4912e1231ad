"""Network parts that more than one model could use."""
