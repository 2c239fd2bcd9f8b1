// A rough saturation for the live view of an oxygen run. No result rests on it.

// Oxygenation moves hemoglobin's A(577) - A(560) by about this share of its A(560) without oxygen
// (Zijlstra's spectra of human hemoglobin).
const [PEAK_NM, TROUGH_NM, FULL_CHANGE] = [577, 560, 0.75];
// From here on the curve's own plateau is the better guide, and holds for any protein.
const PAST_THE_BEND = 0.85;

/** One for each row of the recording, or null if that cannot be told yet. */
export function saturations(recording) {
  const { rows, spectral } = recording;
  if (rows.length < 3 || rows[0].po2 === undefined) return null;
  const bare = rows[0].values;
  const richest = rows.reduce((a, b) => (b.po2 > a.po2 ? b : a));
  // The mean is taken out, so that a moving baseline does not count.
  const whole = richest.values.map((value, channel) => (value === null || bare[channel] === null ? 0 : value - bare[channel]));
  const mean = whole.reduce((a, b) => a + b) / whole.length;
  const along = (values) => values.reduce((sum, value, channel) => sum + ((value ?? 0) - (bare[channel] ?? 0)) * (whole[channel] - mean), 0);
  const top = along(richest.values);
  const shares = rows.map((row) => along(row.values) / top);

  const [peak, trough] = [PEAK_NM, TROUGH_NM].map((nm) => recording.nearest(nm));
  const covered = Math.abs(spectral[peak] - PEAK_NM) < 4 && Math.abs(spectral[trough] - TROUGH_NM) < 4 && bare[trough] > 0;
  const byBands = ({ values }) => (values[peak] - values[trough] - bare[peak] + bare[trough]) / (FULL_CHANGE * bare[trough]);
  const reached = reachedOnHillCurve(rows, shares, richest.po2);
  if (reached > PAST_THE_BEND) return shares.map((share) => share * reached);
  return covered ? rows.map(byBands) : null;
}

/** The saturation at the highest pO2 so far, by the Hill curve that fits best; 0 if none fits well. */
function reachedOnHillCurve(rows, shares, highest) {
  const places = [...rows.keys()].filter((place) => rows[place].rising && rows[place].po2 > 0);
  if (places.length < 12 || highest < 1) return 0;
  const total = places.reduce((sum, place) => sum + shares[place] ** 2, 0);
  let best = { explained: 0.98 * total, reached: 0 };
  for (let p50 = highest / 300; p50 < 3 * highest; p50 *= 1.25) {
    for (const slope of [1, 1.5, 2, 2.5, 3, 3.5]) {
      const curve = (po2) => 1 / (1 + (p50 / po2) ** slope);
      let [both, own] = [0, 0];
      for (const place of places) {
        const expected = curve(rows[place].po2);
        both += expected * shares[place];
        own += expected ** 2;
      }
      if (both ** 2 / own > best.explained) best = { explained: both ** 2 / own, reached: curve(highest) };
    }
  }
  return best.reached;
}
