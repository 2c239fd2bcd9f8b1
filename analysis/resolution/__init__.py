"""Spectra and profiles from the data alone, without a mechanism."""
