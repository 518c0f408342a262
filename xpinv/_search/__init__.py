"""Choosing knots."""
