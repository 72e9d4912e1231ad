"""Black-box synthesizers behind one interface."""
