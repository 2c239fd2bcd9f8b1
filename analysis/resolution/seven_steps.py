"""Cochran's seven steps (1977, chapter 3) as one procedure that says what each step found."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import count

import numpy as np

from analysis.resolution.factor_space import FactorSpace
from analysis.resolution.multistart import order_of_appearance
from analysis.resolution.suspected_spectra import Absorber, absorbers_among, working_ranges
from analysis.resolution.targets import all_but_one, are_independent, check_target
from analysis.resolution.window_estimates import (
    WindowEstimate,
    is_positive,
    lone_estimates,
    missing_spectra,
    wide_windows,
)
from analysis.schema import thresholds
from analysis.schema.dataset import Floats
from analysis.schema.result.resolution import PartialComponent, SevenSteps, StepFinding

# Windows of time are sought in no more experiments than this.
_MOST_EXPERIMENTS = 10

TITLES = (
    "Count the absorbers",
    "Test the known spectra and profiles against M",
    "Test them against S",
    "Rotate, if all are known",
    "Find windows of lower rank",
    "Resolve the windows",
    "Carry the results back",
)


@dataclass(frozen=True)
class Axes:
    spectral: Floats
    spectral_unit: str
    values: Floats  # of the first axis, for all the experiments in turn
    unit: str
    blocks: Sequence[slice]

    def experiment_of(self, row: int) -> int:
        """Its number, from 1."""
        return sum(block.start <= row for block in self.blocks)


@dataclass(frozen=True)
class _Known:
    """What is known so far of one absorber."""

    name: str = ""
    spectrum: Floats | None = None
    profile: Floats | None = None
    amounts: dict[str, float] = field(default_factory=dict)


def seven_steps(
    space: FactorSpace,
    axes: Axes,
    spectra: dict[str, Floats],
    profiles: dict[str, Floats],
    *,
    tolerance: float = 0.02,
    signed: bool = False,
    deadline: float = np.inf,
) -> SevenSteps:
    """In the first range of channels that settles everything, or else in the most promising one.

    `signed` spectra may be negative.
    """
    attempts = []
    for window, absorbers in working_ranges(space, axes.spectral, spectra, tolerance, deadline):
        attempt = _Procedure(space, axes, window, tolerance, signed).run(absorbers, list(spectra), profiles)
        if attempt.complete:
            return attempt
        attempts.append(attempt)
    return attempts[0]


class _Procedure:
    """The steps within one range of channels. Each adds to `known`, and returns a sentence on what it found."""

    def __init__(self, whole: FactorSpace, axes: Axes, window: slice, tolerance: float, signed: bool) -> None:
        self.whole, self.axes, self.window = whole, axes, window
        self.tolerance, self.signed = tolerance, signed
        self.spectral = axes.spectral[window]
        self.is_narrowed = len(self.spectral) < len(axes.spectral)
        self.space = whole.within(window) if self.is_narrowed else whole
        self.all_channels = slice(0, len(self.spectral))
        self.row_numbers = np.arange(len(axes.values), dtype=np.float64)
        self.blocks = axes.blocks[:_MOST_EXPERIMENTS]
        self.known: list[_Known] = []
        self.change_together = False  # whether known absorbers were seen to change only together

    def run(
        self, absorbers: list[Absorber], spectrum_names: list[str], profiles: dict[str, Floats]
    ) -> SevenSteps:
        rank = self.space.rank
        found = [f"m = {self.whole.rank}, and s = {self.whole.change.rank}."]
        if spectrum_names or profiles:
            found.append(
                _joined([*self._admit_spectra(absorbers, spectrum_names), *self._admit_profiles(profiles)])
            )
        else:
            found.append("None was given.")
        found.append(self._test_against_s())
        rotated = self._rotated(self.known)
        if rotated is None:
            found.append(f"{len(self.known)} of {rank} are known, which is too few.")
            found += self._resolve_windows()
            found.append(self._carry_back())
        else:
            self.known = rotated
            found.append(f"All {rank} are known, so rotation gives the rest.")
            found += ["Not needed."] * 3
        return SevenSteps(
            steps=[
                StepFinding(step=number, title=title, found=text)
                for number, (title, text) in enumerate(zip(TITLES, found, strict=True), 1)
            ],
            complete=len(self.known) == rank and self._have_both_curves(),
            rests_on_windows=rotated is None,
            spectral_range=self.spectral[[0, -1]],
            m=rank,
            s=self.space.change.rank,
            components=self._described(),
        )

    def _spectra(self, absorbers: list[_Known]) -> Floats:
        return _columns([each.spectrum for each in absorbers], len(self.spectral))

    def _profiles(self, absorbers: list[_Known]) -> Floats:
        return _columns([each.profile for each in absorbers], len(self.row_numbers))

    def _have_both_curves(self) -> bool:
        return all(each.spectrum is not None and each.profile is not None for each in self.known)

    def _admit_spectra(self, absorbers: list[Absorber], names: list[str]) -> list[str]:
        """Step 2, for the spectra."""
        self.known = [_Known(each.name, each.target.fitted, amounts=each.amounts) for each in absorbers]
        used = {name for absorber in absorbers for name in absorber.amounts}
        said = []
        if self.is_narrowed:
            span = self._spectral_span(self.all_channels)
            said.append(
                f"Other absorbers get in the way elsewhere, so the steps keep to {span}, where m = {self.space.rank}."
            )
        said.append(
            _listed("The spectrum fits for", (each.name for each in absorbers if not each.is_mixture))
        )
        said += [
            f"{_ratio(each)} fit only together, as one absorber." for each in absorbers if each.is_mixture
        ]
        said.append(
            _listed("No use can be made of the spectrum of", (name for name in names if name not in used))
        )
        return said

    def _admit_profiles(self, profiles: dict[str, Floats]) -> list[str]:
        """Step 2, for the profiles. One that has the name of a spectrum belongs with it."""
        used: list[str] = []
        for absorber in absorbers_among(self.space.transposed, profiles, self.tolerance):
            names, fitted = [each.name for each in self.known], absorber.target.fitted
            if absorber.name in names:
                place = names.index(absorber.name)
                self.known[place] = replace(self.known[place], profile=fitted)
            elif len(self.known) < self.space.rank:
                self.known.append(_Known(absorber.name, profile=fitted, amounts=absorber.amounts))
            else:
                continue
            used += absorber.amounts
        unused = [name for name in profiles if name not in used]
        return [
            _listed("The profile fits for", used),
            _listed("No use can be made of the profile of", unused),
        ]

    def _test_against_s(self) -> str:
        """Step 3."""
        spectra = {each.name: each.spectrum for each in self.known if each.spectrum is not None}
        if not spectra:
            return "There is no spectrum to test."
        change = self.space.change
        if not change.rank:
            return "Nothing changes."
        alone = [
            name for name, curve in spectra.items() if check_target(change, curve, self.tolerance).accepted
        ]
        mixtures = [each for each in absorbers_among(change, spectra, self.tolerance) if each.is_mixture]
        self.change_together = bool(mixtures) and change.rank < self.space.rank
        changing = {*alone, *(name for mixture in mixtures for name in mixture.amounts)}
        return _joined(
            [
                _listed("Changing independently:", alone),
                *(f"{_ratio(mixture)} change only together." for mixture in mixtures),
                _listed("Constant, or tied to others:", (name for name in spectra if name not in changing)),
            ]
        )

    def _rotated(self, absorbers: list[_Known]) -> list[_Known] | None:
        """Step 4: both curves for each, if every spectrum or every profile is at hand."""
        space = self.space
        spectra, profiles = self._spectra(absorbers), self._profiles(absorbers)
        if spectra.shape[1] == space.rank and are_independent(space, spectra):
            profiles = space.profiles_for(spectra)
        elif profiles.shape[1] == space.rank and are_independent(space.transposed, profiles):
            spectra = space.spectra_for(profiles)
        else:
            return None
        return [
            replace(absorber, spectrum=spectrum, profile=profile)
            for absorber, spectrum, profile in zip(absorbers, spectra.T, profiles.T, strict=True)
        ]

    def _resolve_windows(self) -> list[str]:
        """Steps 5 and 6: by wavelength first, then by time, and by wavelength again with what that gave."""
        spans: list[str] = []
        gains: list[str] = []
        for look in (self._by_wavelength, self._by_time, self._by_wavelength):
            if wanted := self.space.rank - len(self.known):
                seen, gained = look(wanted)
                spans += seen
                gains += gained
        seen_in = _listed("One unknown absorber shows alone in", dict.fromkeys(spans))
        return [
            seen_in or "No window shows one unknown absorber alone.",
            _listed("Found", gains) or "Nothing could be resolved.",
        ]

    def _by_wavelength(self, wanted: int) -> tuple[list[str], list[str]]:
        """Adds profiles. Returns, in words, the windows that were seen and what they gave."""
        spectra = self._spectra(self.known)
        if spectra.shape[1] == self.space.rank - 1:
            windows, estimates = [self.all_channels], [WindowEstimate(all_but_one(self.space, spectra))]
        else:
            windows = wide_windows(self.space, self.spectral, [self.all_channels], spectra, rank=1)
            have = list(self._profiles(self.known).T)
            estimates = lone_estimates(self.space, windows, spectra, have, wanted, signed=False)
        self.known += [_Known(profile=estimate.curve) for estimate in estimates]
        sources = [
            self._spectral_span(each.window) if each.window else "all the other spectra" for each in estimates
        ]
        return list(map(self._spectral_span, windows)), [f"a profile from {source}" for source in sources]

    def _by_time(self, wanted: int) -> tuple[list[str], list[str]]:
        """The same for spectra."""
        transposed, profiles = self.space.transposed, self._profiles(self.known)
        windows = wide_windows(transposed, self.row_numbers, self.blocks, profiles, rank=1)
        # In mid-run, a stretch in which little changes looks like one absorber too.
        ends = {end for block in self.axes.blocks for end in (block.start, block.stop)}
        windows = [window for window in windows if {window.start, window.stop} & ends]
        have = list(self._spectra(self.known).T)
        estimates = lone_estimates(transposed, windows, profiles, have, wanted, self.signed)
        self.known += [_Known(spectrum=estimate.curve) for estimate in estimates]
        gains = [f"a spectrum from {self._time_span(each.window)}" for each in estimates if each.window]
        return list(map(self._time_span, windows)), gains

    def _carry_back(self) -> str:
        """Step 7, by windows of wavelength and by windows of time. Where both work, they must agree."""
        rank = self.space.rank
        if missing := rank - len(self.known):
            return f"{missing} of the {rank} absorbers could not be found this way."
        if directly := self._rotated(self.known):
            ways: list[list[_Known] | None] = [directly]
        else:
            ways = [self._rotated(self._with_all_spectra()), self._rotated(self._with_all_profiles())]
        plausible = [way for way in ways if way is not None and self._is_plausible(way)]
        if not plausible:
            return "The windows do not settle the rest, or settle it at negative values."
        differences = self._unit_spectra(plausible[0]) - self._unit_spectra(plausible[-1])
        if np.linalg.norm(differences, axis=0).max() > thresholds.WINDOWS_AGREE:
            return "The windows of wavelength and of time disagree, so one of them hides an absorber."
        self.known = plausible[-1]
        proviso = "if one that is not needed in a window is absent there"
        if self.change_together:
            proviso += ", and those that change together do so throughout"
        return f"All {rank} absorbers are resolved, {proviso}."

    def _with_all_spectra(self) -> list[_Known]:
        """Each missing spectrum from the windows of wavelength without it, as far as they settle it."""
        lacking = [each for each in self.known if each.spectrum is None]
        spectra, profiles = self._spectra(self.known), self._profiles(lacking)
        found = iter(
            missing_spectra(
                self.space, self.spectral, [self.all_channels], spectra, profiles, self.change_together
            )
        )
        return [replace(each, spectrum=next(found)) if each.spectrum is None else each for each in self.known]

    def _with_all_profiles(self) -> list[_Known]:
        """The same for profiles, from windows of time."""
        lacking = [each for each in self.known if each.profile is None]
        profiles, spectra = self._profiles(self.known), self._spectra(lacking)
        found = iter(
            missing_spectra(
                self.space.transposed, self.row_numbers, self.blocks, profiles, spectra, changing=False
            )
        )
        return [replace(each, profile=next(found)) if each.profile is None else each for each in self.known]

    def _is_plausible(self, absorbers: list[_Known]) -> bool:
        if not all(is_positive(self.space.transposed, profile) for profile in self._profiles(absorbers).T):
            return False
        return self.signed or all(
            is_positive(self.space, spectrum) for spectrum in self._spectra(absorbers).T
        )

    def _unit_spectra(self, absorbers: list[_Known]) -> Floats:
        weighted = self._spectra(absorbers) / self.space.channel_sd[:, None]
        return np.asarray(weighted / np.linalg.norm(weighted, axis=0))

    def _described(self) -> list[PartialComponent]:
        absorbers = self.known
        if absorbers and self._have_both_curves():
            order = order_of_appearance(self._profiles(absorbers), self.axes.blocks)
            absorbers = [absorbers[k] for k in order]
        numbers = count(1)
        return [self._component(each, each.name or str(next(numbers))) for each in absorbers]

    def _component(self, absorber: _Known, name: str) -> PartialComponent:
        """A given curve keeps its scale. Any other profile peaks at 1."""
        scale, spectrum, profiles = 1.0, None, None
        if absorber.profile is not None:
            if not absorber.name:
                scale = float(np.abs(absorber.profile).max()) or 1.0
            profiles = [absorber.profile[block] / scale for block in self.axes.blocks]
        if absorber.spectrum is not None:
            spectrum = np.full(len(self.axes.spectral), np.nan)
            spectrum[self.window] = absorber.spectrum * scale
        amounts = absorber.amounts if len(absorber.amounts) > 1 else None
        return PartialComponent(name=name, spectrum=spectrum, profiles=profiles, amounts=amounts)

    def _spectral_span(self, window: slice) -> str:
        return _span(self.spectral[window], self.axes.spectral_unit)

    def _time_span(self, window: slice) -> str:
        text = _span(self.axes.values[window], self.axes.unit)
        if len(self.axes.blocks) == 1:
            return text
        return f"{text} of experiment {self.axes.experiment_of(window.start)}"


def _span(values: Floats, unit: str) -> str:
    return f"{values[0]:.4g} to {values[-1]:.4g} {unit}".strip()


def _columns(curves: list[Floats | None], length: int) -> Floats:
    present = [curve for curve in curves if curve is not None]
    return np.column_stack([np.empty((length, 0)), *present])


def _listed(opening: str, items: Iterable[str]) -> str:
    """A sentence, or nothing if there are no items."""
    listed = ", ".join(items)
    return f"{opening} {listed}." if listed else ""


def _joined(sentences: list[str]) -> str:
    return " ".join(filter(None, sentences))


def _ratio(absorber: Absorber) -> str:
    amounts = " : ".join(f"{amount:.3g}" for amount in absorber.amounts.values())
    return f"{' and '.join(absorber.amounts)} ({amounts})"
