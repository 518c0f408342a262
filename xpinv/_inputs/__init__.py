"""From what users pass to checked arrays and a model: axes, positions, labels and scales."""
