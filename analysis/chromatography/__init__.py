"""Chromatograms of a reacting mixture: data(time, retention, spectral), over one experiment or several."""
