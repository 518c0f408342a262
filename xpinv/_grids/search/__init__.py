"""The search for the best pixels of one image. It works on the sources g, and never inpaints.

relax.py     a first mask, from a relaxed problem
exchange.py  one round of moving, adding and removing knots
budget.py    the whole search for a number of knots
target.py    the fewest knots for an error target
"""
