"""Titrations: acids and complexes at equilibrium."""
