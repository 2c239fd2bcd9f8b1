"""Binding curves and titrations."""
