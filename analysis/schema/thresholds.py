"""Every number by which the analysis passes judgement, with its reason. docs/thresholds.md is made from this.

A threshold belongs here if another sensible value could change what a Result says: which points are used, how
many absorbers there are, which model is chosen, or which warning is given. Tolerances of the numerical methods
and limits of size stay beside their code. "The change" is the largest singular value of the weighted data less
its mean spectrum.
"""

# Screening

SATURATED_ABSORBANCE = 3.0
"""Above this absorbance, a channel that is also `SATURATED_NOISE` times noisier than usual is left out."""
SATURATED_NOISE = 10.0
"""Height alone proves nothing, as the data may not be absorbance. The noise has to show it too."""
STARVED_ABSORBANCE = 1.5
"""Above this absorbance, a channel that is `STARVED_NOISE` times noisier than usual is left out."""
STARVED_NOISE = 60.0
"""Only a detector that gets hardly any light is this much noisier than the clear channels."""
SATURATED_LEAST_NOISE = 0.003
"""A channel whose noise is below this absorbance is never taken for saturated."""
HIGHEST_ABSORBANCE = 20.0
"""Data that goes higher is in counts or molar absorptivities, and is not tested for saturation."""
CLIPPED_REPEATS = 5
"""The largest value is a ceiling if it comes this often, and this many times more often than the next."""
CLIPPED_CHANNEL = 0.3
"""A channel is left out whole if this share of its points is at the ceiling."""
LEAST_PRESENT = 0.5
"""A row or a channel is left out if less than this share of it has values."""
LEAST_STATED_VARIANCES = 0.9
"""Stated variances are ignored unless this share of the points has one."""
STRAY_LEAP = 15.0
"""Spectra that leap this many times the usual step away and back are left out."""
OUTLIER_SHOT = 3.0
"""A repeat that is this many times further from the others than is usual is left out of their average."""

# Noise

SPIKE = 7.0
"""In standard deviations. Normal noise never goes this far, even where its level is misjudged a little."""
LEAST_NOISE = 1e-6
"""Noise is never taken for less than this share of the largest value, so rounding is not an absorber."""
MIN_CHANNELS = 8
"""With fewer channels the signal may leave no residual, so the noise is taken from differences in time."""
MIN_ROWS_FOR_NOISE = 5
"""The same for rows."""
STATED_VARIANCE_RANGE = (0.25, 1.25)
"""Stated variances are kept while the variance found is within these multiples of them."""
STATED_VARIANCE_OUTLIER = 2.5
"""Even so, a row or channel with this many times its stated variance is given what was found."""
QUIET_CHANNEL = 0.01
"""A channel's variance is at least this share of its neighbours', as a stuck one must not get all the weight."""

# Counting absorbers

TRACY_WIDOM = 3.272
"""The 99.9% point of the Tracy-Widom law: noise passes for a component once in a thousand matrices."""
CROWD_SIZE = 4
"""This many weak components of like size are correlated noise. Each real absorber adds much less than the last."""
CROWD_SPREAD = 1.7
"""Their singular values lie within this factor of each other."""
CROWD_WEAKNESS = 0.1
"""They are also below this share of the first singular value."""
CONFINED = 0.7
"""A component is confined to a few rows or channels if they hold this share of it."""
NARROW = 0.8
"""A component is a bad channel if one or two channels hold this share of it."""
MIN_POINTS_FOR_SHAPE = 16
"""A component's shape is judged only along an axis with this many points."""
SMOOTH_SPECTRUM = 0.02
"""Spectra count as smooth if less than this share of the first is random from channel to channel."""
FAST_STEP = 0.06
"""A component in the first few rows is a fast step, and not a mixing artefact, from this share of the change."""
FAST_STEP_IF_SCANNED = 0.01
"""The same for a scanning instrument, which takes longer over one spectrum than a mixing artefact lasts."""
CROWDED_END = 0.4
"""It is also a fast step if the stronger components have this much leverage in the same rows."""
CLEAR_ARTEFACT = 1.5
"""Data shows artefacts if one stands this many times above the noise edge..."""
MANY_ARTEFACTS = 3
"""...or if there are this many."""
DRIFT = 0.01
"""In data that shows other artefacts, a smooth component below this share of the change is taken for drift."""
DRIFT_AMONG_ARTEFACTS = 0.05
"""The same for a component that is weaker than `MANY_ARTEFACTS` of them."""
FLICKER = 0.3
"""Such a component is called flicker if this share of it is random from one spectrum to the next."""
BASELINE = 0.25
"""A flat spectrum is taken for a moving baseline only while it is below this share of the change."""
FLAT_WITHIN = 0.05
"""It counts as flat if it departs from a constant by no more than this share, beyond its noise."""
DIFFERENCE_DATA = 0.05
"""Data is taken for difference spectra if this share of it is negative, beyond the noise."""

# Time

LATE_START = 2.0
"""Times that start at over this many times their own span are a clock's, and count from the first."""
LATE_START_IF_CROPPED = 100.0
"""The same where `time_range` has cut most of the record away."""

# Fits and intervals

DETERMINED_RATIO = 25.0
"""A constant is `determined` while the high end of its interval is under this many times the low end."""
OPEN_FACTOR = 1000.0
"""An end of an interval that is this many times from the value is open."""
LINEAR_UP_TO = 0.25
"""Above this half width, in the logarithm, an interval is found by profile likelihood."""
COMBINATION_RATIO = 3.0
"""A combination of undetermined constants is reported if its interval spans no more than this factor."""
CORRELATION_SIGNIFICANCE = 3.5
"""In standard deviations. Several series of residuals are tested, and clean data should seldom be widened."""
MIN_ROWS_FOR_CORRELATION = 12
"""Fewer residuals than this cannot show correlation."""
SCATTER_SIGNIFICANCE = 0.05
"""Repeats enter the budget when noise alone would scatter them so far less often than this."""
VISIBLE_MISFIT = 0.002
"""Systematic residuals below this share of the change are not mentioned."""
SLIGHT_MISFIT = 0.005
"""Up to this share of the change they are a note: real instruments are seldom truer than that."""
TOLERATED_MISFIT = 0.05
"""Up to this share they are still a note, if they hide in one shot's noise or whole samples are seen to err."""
HOPELESS_MISFIT = 0.25
"""From this share of the change on, the model does not describe the data, and no interval is given."""
WIDENED_NOTABLY = 1.2
"""Intervals that correlated residuals widen by more than this factor draw a note."""
NEGLIGIBLE_NEGATIVITY = 0.01
"""Solutions whose spectra differ in their negative part by less than this share of the data are as physical."""
NEGATIVE_SPECTRUM = 0.03
"""A spectrum that is negative by more than this share of the data, beyond its noise, is impossible."""
VAGUE_SPECTRUM = 0.5
"""A spectrum is not determined if its standard error is above this share of it..."""
VAGUE_AGAINST_DATA = 0.1
"""...and above this share of the data, since a colourless species can be well determined."""

# Choosing among models

EQUALLY_GOOD = 4.0
"""Fits whose sums of squares differ by less than this many residual variances are equally good (95%)."""
WORTH_A_SPECIES = 0.01
"""In data with artefacts, a further step or absorber must explain this share of the change."""
BENT_SCALE = 20.0
"""A further step must also be this many times the calibration's error, since a bent scale bends the curves."""
DEPARTURE = 40.0
"""Slow noise passes for a change of shape, so a mechanism beyond the plain chain must gain this many variances."""
RESOLVED_RATE = 0.25
"""A rate that a mechanism adds counts as resolved if its relative standard error is below this."""
GROSS_MISFIT = 0.1
"""A simpler mechanism that misses by this share of the change gives way, even to unresolved rates."""
TRY_HIGHER_ORDER = 0.005
"""Steps of higher order are tried once a first-order chain misses by this share of the change."""
BARELY_BEGUN = 2.0
"""They are also tried if the record is shorter than this many time constants of the fastest step."""
TOO_SLOW_TO_SEE = 0.1
"""A step that goes less far than this within the record looks like a drift. A chain may have one."""
SECOND_SOURCE_PENALTY = 0.25
"""A second starting species costs a mechanism this share of the penalty for one parameter."""
NEGATIVE_SPECTRA_PENALTY = 0.5
"""Negative spectra cost it this share: more than a second source, less than a step that the data needs."""
PLAINER_SPECTRA = 0.25
"""The slow step is put first if the intermediate then holds this much less of its reactant's spectrum."""
FAST_STEP_TIME_CONSTANTS = 3.0
"""A step that has run for this many time constants before the first point draws a caution."""

# Titrations

MIN_TITRATION_STEPS = 3
"""No titration or binding curve is fitted to fewer spectra."""
SPARSE_ROWS = 60
"""With fewer rows, and under `MIN_CHANNELS` channels, a spike cannot be told from a steep step, and is kept."""
BEYOND_NOISE = 4.0
"""From this reduced chi-square on, most of a titration's error is something other than noise."""
OUTLYING_CHANNEL = 9.0
"""A channel whose residual variance is this many times the median, as at the lamp's limit, gets less weight."""
MAX_PH_SD = 0.1
"""Errors of pH up to this standard deviation may explain what a further proton would gain."""
SAMPLE_ERROR_SIGNIFICANCE = 1e-4
"""Whole samples count as off when noise alone would give their residuals less often than this."""
SMOOTH_MISS = 0.5
"""Residuals that correlate this strongly from one sample to the next point to the model, not to the samples."""
JACKKNIFE_BY_CHANCE = 1.7
"""With no other sign that samples are off, leaving them out must widen an interval this much to draw a note."""
LEAST_JACKKNIFE_DEGREES = 2.0
"""The jackknife gets at least these degrees of freedom, as it overstates the error of a sample that decides alone."""
SPARE_SPECTRUM_SIGNIFICANCE = 5.0
"""A constant's effect must exceed what the noise of the fitted spectra gives by this many standard deviations."""
SPARE_SPECTRA_WIDENING = 1.05
"""The noise of the fitted spectra enters the budget where it raises a standard error by more than this factor."""

# Oxygen

ASSUMED_TAU_ERROR = 0.05
"""An electrode's time constant that comes without an error is given this relative standard error."""
RAMP_TURN = 0.3
"""Where no direction is recorded, pO2 has turned once it has come back by this share of its range."""
MAX_LEGS = 8
"""Pressures that go up and down more often than this are not ramps, and get no curves of their own."""
MIN_LEG_ROWS = 8
"""A ramp gets a curve of its own if it has this many spectra..."""
LEG_SATURATION = (0.3, 0.7)
"""...and crosses this range of saturation."""
LEGS_AGREE_SIGNIFICANCE = 0.002
"""The ramps share the whole run's oxidation unless chance would part them so far less often than this."""
MIN_ROWS_FOR_OXIDATION = 12
"""Oxidation is not looked for unasked in fewer spectra."""
MIN_ROWS_FOR_OXIDATION_LAW = 30
"""With fewer spectra, its rate is not allowed to follow saturation."""
MIN_ROWS_FOR_ROW_ERRORS = 60
"""With fewer spectra, unstated errors of pO2, gain and wavelength cannot be told from each other."""
MIN_CHANNELS_FOR_ROW_ERRORS = 5
"""With fewer channels, a spectrum's own gain or wavelength error cannot be told from its saturation."""
MIN_CHANNELS_FOR_SITES = 4
"""The `adair-tr` model has four spectra, and is tried unasked only with this many channels..."""
MIN_PRESSURES_FOR_SITES = 12
"""...and this many different pressures."""
SITE_DIFFERENCE = 0.3
"""T and R spectra are plausible if they differ by less than this share of the change from deoxy to oxy."""
RIVAL_CURVE = 4.4
"""P50 and `hill_n` also allow for any curve that scores within this of the best: just over one parameter."""
SATURATION_OVERSHOOT = 0.2
"""One column may be saturation if it goes no further than this share of full scale beyond empty and full."""
END_TOLERANCE = 0.01
"""Fitted ends this close to empty and full are within what a model's own shape misses by."""
P50_DISAGREEMENT = 0.02
"""Two values of P50 disagree if they differ by this share, and by more than chance."""
HILL_N_DISAGREEMENT = 0.05
"""The same for `hill_n`."""
DISAGREEMENT_SIGNIFICANCE = 2.6
"""Chance is this many standard errors of their difference (99%)."""
MAX_ELECTRODE_LAG = 0.15
"""An electrode is first order to about a fifteenth, so a lag of this share of pO2 may cost 1% of P50."""
COVERED_SATURATION = (0.15, 0.85)
"""A curve is complete if saturation runs from below the first to above the second..."""
MIN_STEEP_POINTS = 4
"""...and it should have this many points between them."""
REFERENCE_MISFIT = 0.03
"""Known hemoglobin spectra do not suit a run if they miss it by this share of the data."""

# Resolution without a mechanism

# Chromatograms

# Calibration

# Planning

TOLD_APART = 25.0
"""A rival mechanism is told apart if its chi-square would be higher by this much: five standard deviations."""
