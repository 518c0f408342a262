"""The paper's orthogonal matching pursuit."""
