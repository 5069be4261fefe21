"""The figures of designs, runs and studies. What all figures share is in _base/canvas.py."""
