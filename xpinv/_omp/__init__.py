"""The paper's orthogonal matching pursuit. Start with `pursuit`, which states the algorithms."""
