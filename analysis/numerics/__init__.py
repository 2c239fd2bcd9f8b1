"""Numerical methods that know nothing of chemistry or of files."""
