"""Oxygen binding by hemoglobin: curves of saturation against pO2."""
