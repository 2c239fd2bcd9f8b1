"""Fitting any model whose species mix linearly: the search, and how sure its answer is."""
