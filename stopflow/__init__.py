"""Stopflow."""
