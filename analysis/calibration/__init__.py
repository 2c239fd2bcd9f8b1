"""From converter codes to absorbance, wavelength and variance."""
