"""Difference operators and their Moore-Penrose inverses."""
