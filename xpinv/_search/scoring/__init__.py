"""By how much a change of knots changes the squared error."""
