"""The mirror-scanned spectrometer: from converter codes to absorbance, wavelength and variance."""
