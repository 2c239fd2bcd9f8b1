"""The `resolution` of a Result: spectra and profiles found without a model, and what each tool found."""

from typing import Literal

from pydantic import ConfigDict, Field

from analysis.schema.result.base import Matrix, Number, Record, Vector, is_none

ResolutionStop = Literal["converged", "iteration_limit", "time_limit"]
BandMethod = Literal["closed_form", "optimisation", "unbounded"]
TargetVerdict = Literal["fits", "close", "rejected", "undecided"]


class Component(Record):
    """The sum over components of profile times spectrum gives back the data."""

    name: str = Field(description="From the recipe, or its number in order of appearance.")
    spectrum: Vector = Field(description="Its signal at each channel where its profile is 1.")
    profiles: list[Vector] = Field(
        description="For each experiment, its amount in each row. It peaks at 1 unless closure or a known "
        "curve sets the scale."
    )
    spectrum_low: Vector | None = Field(
        None,
        exclude_if=is_none,
        description="The lower edge of all allowed spectra, each scaled to unit sum; null where it is open.",
    )
    spectrum_high: Vector | None = Field(None, exclude_if=is_none, description="Their upper edge.")
    ambiguity_percent: Number | None = Field(
        None,
        exclude_if=is_none,
        description="Half the area between its outermost allowed spectra; null if the band is open.",
    )
    profiles_low: list[Vector] | None = Field(
        None,
        exclude_if=is_none,
        description="The lower edge of all allowed profiles, each scaled to unit sum over all experiments.",
    )
    profiles_high: list[Vector] | None = Field(None, exclude_if=is_none, description="Their upper edge.")
    elutions: list[Matrix] | None = Field(
        None,
        exclude_if=is_none,
        description="For a peak that drifts: for each experiment, its shape in each injection.",
    )
    elution: Vector | None = Field(
        None, exclude_if=is_none, description="For chromatograms: its peak's mean shape, of unit sum."
    )
    retention: float | None = Field(
        None, exclude_if=is_none, description="For chromatograms: the retention time of its peak."
    )
    trilinear: bool | None = Field(
        None, exclude_if=is_none, description="For chromatograms: whether its peak keeps one shape."
    )


class TargetTest(Record):
    """Whether a curve is a combination of the data's vectors."""

    verdict: TargetVerdict = Field(
        description="`fits` within the noise; `close` within the recipe's tolerance; `rejected`; or "
        "`undecided`, with too few points or too much noise."
    )
    p_value: Number = Field(description="The chance that noise alone leaves so large a misfit.")
    misfit_percent: Number = Field(description="The weighted misfit as a percentage of the curve.")
    fitted: Vector | list[Vector] = Field(
        description="The nearest curve that the data allows: a spectrum, or a profile for each experiment."
    )


class Target(Record):
    """A known or suspected curve, tested against the data."""

    name: str = Field(description="From the recipe. A mixture joins its parts' names with ` + `.")
    mode: Literal["spectrum", "profile"] = Field(description="Which kind of curve it is.")
    m: TargetTest = Field(description="Against the data itself: whether this absorber can be there.")
    s: TargetTest = Field(description="Against the data less its mean: whether it can change on its own.")
    amounts: dict[str, Number] | None = Field(
        None,
        exclude_if=is_none,
        description="For a mixture that fits where its parts do not: the amount of each, the first being 1.",
    )


class EvolvingFactors(Record):
    """Evolving factor analysis of one experiment (Maeder 1987)."""

    values: Vector = Field(description="The axis value of each row at which it is given.")
    forward: Matrix = Field(
        description="For each factor, its eigenvalue in the weighted rows up to that one."
    )
    backward: Matrix = Field(description="The same for the rows from that one on.")
    forward_noise: Vector = Field(description="The largest forward eigenvalue that noise alone gives.")
    backward_noise: Vector = Field(description="The largest backward eigenvalue that noise alone gives.")


class DissimilarSpectrum(Record):
    """A spectrum that the orthogonal projection approach picked."""

    experiment: int = Field(description="The experiment that holds it, from 1.")
    value: Number = Field(description="Its axis value.")
    dissimilarity: list[Vector] = Field(
        description="For each experiment, how unlike the earlier picks each row is. The pick has 1."
    )


class PureChannel(Record):
    """A channel that SIMPLISMA picked."""

    spectral: Number = Field(description="Its wavelength, or other spectral value.")
    purity: Vector = Field(description="Of each channel, given the earlier picks. The pick has 1.")


class WindowFactor(Record):
    """An absorber of one experiment, by window factor analysis (Malinowski 1992)."""

    window: Vector = Field(description="The first and last axis value at which it shows.")
    profile: Vector | None = Field(description="It peaks at 1; null if the window does not settle it.")


class RankMap(Record):
    """The number of absorbers in each window of one axis."""

    model_config = ConfigDict(validate_by_name=True)

    from_: Vector = Field(alias="from", description="The axis values at which windows begin.")
    to: Vector = Field(description="Those at which they end.")
    ranks: list[list[int | None]] = Field(
        description="`ranks[i][j]` is of the window from `from[i]` to `to[j]`; null if j is below i."
    )


class RankMaps(Record):
    """Local rank along both axes."""

    spectral: RankMap = Field(description="For windows of channels.")
    experiments: list[RankMap] = Field(description="For windows of each experiment's rows.")


class StepFinding(Record):
    """One of the seven steps."""

    step: int = Field(description="Its number, from 1.")
    title: str = Field(description="What it does.")
    found: str = Field(description="What it found, for people.")


class PartialComponent(Record):
    """An absorber, as far as the seven steps settle it."""

    name: str = Field(description="From the recipe, or its number.")
    spectrum: Vector | None = Field(
        description="Null if it is not settled, and at channels outside the range that was worked in."
    )
    profiles: list[Vector] | None = Field(description="One for each experiment; null if not settled.")
    amounts: dict[str, Number] | None = Field(
        None, exclude_if=is_none, description="For curves that fit only together: the amount of each."
    )


class SevenSteps(Record):
    """The procedure of Cochran (1977, chapter 3)."""

    steps: list[StepFinding] = Field(description="What each step found.")
    complete: bool = Field(description="Whether every absorber has both its spectrum and its profile.")
    rests_on_windows: bool = Field(
        description="Whether the given curves were too few, so that windows of lower rank were needed."
    )
    spectral_range: Vector = Field(description="The first and last channel that was worked in.")
    m: int = Field(description="The number of absorbers in that range.")
    s: int = Field(description="The number of them that change independently.")
    components: list[PartialComponent] = Field(description="The absorbers that were found.")


class ToolFindings(Record):
    """Each is there only if its tool was run."""

    targets: list[Target] | None = Field(
        None, exclude_if=is_none, description="The test of each known or suspected curve."
    )
    efa: list[EvolvingFactors] | None = Field(
        None, exclude_if=is_none, description="Evolving factor analysis of each experiment."
    )
    opa: list[DissimilarSpectrum] | None = Field(
        None, exclude_if=is_none, description="The most dissimilar spectra, in the order they were picked."
    )
    simplisma: list[PureChannel] | None = Field(
        None, exclude_if=is_none, description="The purest channels, in the order they were picked."
    )
    wfa: list[list[WindowFactor]] | None = Field(
        None, exclude_if=is_none, description="For each experiment, the absorbers that show in it."
    )
    rank_maps: RankMaps | None = Field(
        None, exclude_if=is_none, description="The number of absorbers in windows of each axis."
    )
    seven_steps: SevenSteps | None = Field(
        None, exclude_if=is_none, description="Cochran's procedure, from the curves that were given."
    )


class Resolution(ToolFindings):
    """Spectra and profiles by constrained alternating least squares, and what the tools found."""

    components: list[Component] = Field(description="In order of appearance, or of elution.")
    lack_of_fit_percent: Number = Field(description="The residual as a percentage of the data.")
    reduced_chi2: Number = Field(description="The weighted residual variance; 1 is a fit to the noise.")
    start: str = Field(description="The method whose first guess was kept.")
    starts: dict[str, Number] | None = Field(
        None,
        exclude_if=is_none,
        description="Each first guess's weighted lack of fit after its trial, in percent. Not for chromatograms.",
    )
    iterations: int = Field(description="How many the last run of least squares took.")
    stopped: ResolutionStop = Field(description="Why it ended.")
    nonnegative: list[Literal["spectra", "profiles"]] = Field(
        description="The modes in which anything was held positive."
    )
    bands: BandMethod | None = Field(description="How the bands were found; null if there are none.")
    unique: bool | None = Field(
        description="Whether no clearly different spectra fit as well; null if that is not known."
    )
