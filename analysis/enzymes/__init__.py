"""The Michaelis-Menten tools, for E + S <-> ES <-> E + P (Cochran 1977, chapter 5)."""
