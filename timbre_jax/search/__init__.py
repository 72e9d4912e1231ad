"""Black-box searches over a synthesizer's presets: for a morph, a match and an adjustment.

Each needs only a `Synthesizer`. A model may help, through `guide.Guide`.
"""
