"""Km from chromatograms of an enzyme reaction, whose product peak drifts as the column ages.

Run: python examples/chromatograms.py
"""

import stopflow
from stopflow.chromatograms import enzyme_study

# Seven substrate levels, ten injections each, diode array and mass spectra. Km is 7.40 uM.
# With measured data, this would be the path of a table of injections.
data = enzyme_study(drift_s=6, mass_noise=0.05)

recipe = {
    "kinetics": {
        "mechanism": "E + S <-> ES; ES -> E + P",
        "silent": ["E", "ES"],
        "derived": {"Km": "(k1r + k2) / k1"},
    }
}
result = stopflow.analyze(data, recipe)
print(result)

print()
for species in result["fit"]["species"]:
    if "retention" in species:
        kind = "keeps its shape" if species["trilinear"] else "drifts"
        print(f"{species['name']} elutes at {species['retention']:g} {result['retention_unit']} and {kind}")
