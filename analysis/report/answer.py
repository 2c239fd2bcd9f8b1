"""The answer in plain words, and the tables that support it."""

from collections.abc import Iterator, Sequence

from analysis.report.markup import Html, joined, table, tag
from analysis.report.notation import Section, counted, estimate, listed, model_name, number, quantity, unit
from analysis.schema.errors import InputError
from analysis.schema.mechanism import parse_mechanism

_MEANINGS = {
    "P50": "pO₂ at half saturation",
    "hill_n": "Hill slope at half saturation",
    "oxidation_rate": "oxidation to methemoglobin",
    "KR": "affinity of the R state",
    "L": "T over R without oxygen",
    "c": "affinity of T over that of R",
    "Km": "Michaelis constant",
    "Kd": "dissociation constant",
    "Ea": "activation energy",
    "dH": "activation enthalpy",
    "dS": "activation entropy",
    "log10_A": "pre-exponential factor",
    "log_beta": "formation constant",
    "slope": "observed rate against concentration",
    "intercept": "observed rate at no concentration",
}
# Warnings that bear on the constants themselves stand first.
_GRAVE = (
    "misfit",
    "not_converged",
    "not_determined",
    "rate_order",
    "other_solutions",
    "time_unit",
    "run_cut_short",
)


def answer(result: Section) -> Html:
    if calibration := result.get("calibration"):
        return _calibration("spectrometer", calibration_rows(calibration), calibration)
    if electrode := result.get("electrode"):
        return _calibration("electrode", electrode_rows(electrode), electrode)
    fit = result.get("fit")
    parts = [tag("p", _absorbers(result), kind="sf-count")]
    if fit:
        unsure = fit["parameters"] and not any(each["determined"] for each in fit["parameters"].values())
        doubt = joined(" ", tag("small", "with no constant determined")) if unsure else ""
        parts += [tag("p", model_name(fit["model"]), doubt, kind="sf-model"), _constants(result)]
    parts += [tag("p", " ".join(_remarks(result)), kind="sf-remarks"), warnings(result["warnings"])]
    return tag("section", *parts, kind="sf-answer")


def warnings(notices: Sequence[Section]) -> Html:
    items = []
    for notice in sorted(notices, key=lambda notice: notice["code"] not in _GRAVE):
        pieces = notice["message"].split("`")
        words = (tag("code", piece) if place % 2 else piece for place, piece in enumerate(pieces))
        items.append(tag("li", *words, " ", tag("small", notice["code"])))
    heading = tag("h3", counted(len(items), "warning"))
    return tag("div", heading, tag("ul", *items), kind="sf-warnings") if items else Html()


def supporting_tables(result: Section) -> Html:
    fit, oxygen = result.get("fit") or {}, result.get("oxygen") or {}
    sections = [
        ("Rival models", _rivals(fit)),
        ("Shot by shot", _repeats(fit)),
        ("Each direction alone", _directions(oxygen)),
        ("Components set aside", _set_aside(result.get("rank", {}))),
    ]
    return joined(*(tag("section", tag("h3", title), content) for title, content in sections if content))


def _absorbers(result: Section) -> str:
    rank = result["rank"]
    if len(result["spectral"]) == 1:
        return "A single channel, which cannot count absorbers"
    if all(len(experiment["values"]) == 1 for experiment in result["experiments"]):
        return "A single spectrum" if len(result["experiments"]) == 1 else counted(rank["m"], "absorber")
    noun = "compound" if "retention" in result else "absorber"
    changes = counted(rank["s"], "independent change") if rank["s"] else "no change"
    return f"{counted(rank['m'], noun)}, {changes}"


def _constants(result: Section) -> Html:
    fit, recipe = result["fit"], result.get("recipe", {})
    kinetics = recipe.get("kinetics", {})
    at = f", at {kinetics.get('reference_temperature_c', 25):g} °C" if kinetics.get("temperature_law") else ""
    meanings = _MEANINGS | {f"{one['name']}_0": "amount at mixing" for one in fit["species"]}
    meanings |= kinetics.get("derived", {}) | recipe.get("equilibrium", {}).get("derived", {})
    meanings |= {name: step + at for name, step in _steps(fit["model"]).items()}
    parameters = sorted(fit["parameters"].items(), key=lambda pair: pair[0] not in ("P50", "hill_n"))
    found = [(name, _meaning(name, meanings), each) for name, each in parameters]
    found += [(name, "combination", each) for name, each in fit.get("determined_combinations", {}).items()]
    for key in ("temperature_dependence", "observed_rates"):
        for name, trend in fit.get(key, {}).items():
            lines = {what: each for what, each in trend.items() if isinstance(each, dict)}
            found += [(f"{what} of {name}", meanings.get(what, ""), each) for what, each in lines.items()]
    rows = []
    for name, meaning, parameter in found:
        value, interval = estimate(parameter)
        shown = tag("b", value) if parameter["determined"] else tag("i", value)
        rows.append([joined(name, " ", tag("small", meaning)), shown, interval, unit(parameter["unit"])])
    return table(["Constant", "Value", "95% interval", "Unit"], rows, "sf-constants") if rows else Html()


def _steps(model: str) -> dict[str, str]:
    """Which step each rate constant belongs to."""
    try:
        reactions = parse_mechanism(model).reactions
    except (InputError, ValueError):
        return {}

    def side(amounts: dict[str, float]) -> str:
        return " + ".join(name if n == 1 else f"{n:g} {name}" for name, n in amounts.items() if n > 0) or "∅"

    steps = {}
    for reaction in reactions:
        changes = reaction.changes
        taken = {
            name: -changes[name] if changes.get(name, 0) < 0 else n for name, n in reaction.orders.items()
        }
        made = {name: taken.get(name, 0) + changes.get(name, 0) for name in taken | changes}
        steps[reaction.constant] = f"{side(taken)} → {side(made)}"
    return steps


def _meaning(name: str, meanings: dict[str, str]) -> str:
    return meanings.get(name) or next(
        (text for stem, text in meanings.items() if f"{name}_".startswith(f"{stem}_")), ""
    )


def _remarks(result: Section) -> Iterator[str]:
    fit, resolution = result.get("fit"), result.get("resolution")
    if any((experiment.get("instrument") or {}).get("simulated") for experiment in result["experiments"]):
        yield "The data is simulated."
    if len(result["experiments"]) > 1:
        yield f"{len(result['experiments'])} experiments were analysed together."
    elif fit and (scatter := next(iter(fit.get("repeats", {}).values()), None)):
        yield f"It is the mean of {len(scatter['values'])} shots."
    if forced := result.get("recipe", {}).get("components"):
        yield f"The recipe asked for {counted(forced, 'component')}."
    if fit:
        tried = len(fit.get("candidates", []))
        chosen = f"This model is the best of {tried} tried." if tried > 1 else ""
        yield f"{chosen} Reduced χ² is {number(fit['reduced_chi2'], zeros=True)}; 1 is a fit to the noise.".strip()
        if rivals := fit.get("indistinguishable"):
            unbroken = [f"[{model_name(each)}]".replace(" ", "\N{NO-BREAK SPACE}") for each in rivals]
            yield f"The data cannot tell it from {listed(unbroken)}."
    elif resolution and len(result["spectral"]) > 1 and len(result["experiments"][0]["values"]) > 1:
        lack = number(resolution["lack_of_fit_percent"], 2)
        yield f"Spectra and profiles were resolved without a model, with a lack of fit of {lack}%."
    else:
        yield "No model was fitted."


def _rivals(fit: Section) -> Html:
    candidates = fit.get("candidates", [])
    if len(candidates) < 2:
        return Html()
    rows = []
    for place, candidate in enumerate(candidates):
        behind = candidate["score"] - candidates[0]["score"] if candidate["score"] is not None else None
        verdict = "chosen" if place == 0 else "fits as well" if candidate.get("group") == 1 else ""
        verdict += "; its added rates are not resolved" * (place > 0 and candidate.get("resolved") is False)
        verdict += "; negative spectra" * (candidate.get("physical") is False)
        values = [
            f"{k} = {number(v)}".replace(" ", "\N{NO-BREAK SPACE}")
            for k, v in candidate.get("values", {}).items()
            if v is not None
        ]
        score = "-" if behind is None else number(round(max(behind, 0), 1))
        rows.append([model_name(candidate["model"]), score, verdict.strip("; "), ", ".join(values)])
    note = "The score adds a price for each fitted number to the misfit. A few points behind is a tie."
    return joined(
        table(["Model", "Score behind", "Verdict", "Constants"], rows, "sf-rivals"),
        tag("p", note, kind="sf-note"),
    )


def _repeats(fit: Section) -> Html:
    rows = [
        [
            name,
            quantity(scatter["mean"], fit["parameters"][name]["unit"], 4),
            number(scatter["sd"], 2),
            ", ".join("-" if value is None else number(value, 4) for value in scatter["values"]),
        ]
        for name, scatter in fit.get("repeats", {}).items()
    ]
    return table(["Constant", "Mean", "Standard deviation", "Each shot"], rows) if rows else Html()


def _directions(oxygen: Section) -> Html:
    legs = oxygen.get("directions", [])
    several = len({leg["experiment"] for leg in legs}) > 1
    named = [(leg["direction"].capitalize() + f", run {leg['experiment']}" * several, leg) for leg in legs]
    if classical := oxygen.get("three_species"):
        named.append(("From the known spectra", classical))
    rows = [
        [name, *(text for key in ("P50", "hill_n") for text in estimate(leg[key]))] for name, leg in named
    ]
    head = ["Part", "P50 (mmHg)", "95% interval", "Hill slope", "95% interval"]
    return table(head, rows) if len(rows) > 1 else Html()


def _set_aside(rank: Section) -> Html:
    reasons: dict[str, list[str]] = {}
    for entry in rank.get("set_aside", []):
        reasons.setdefault(entry["reason"], []).append(str(entry["component"]))
    rows = [[listed(which, 6), reason] for reason, which in reasons.items()]
    return table(["Component", "Not counted as an absorber because"], rows) if rows else Html()


def calibration_rows(calibration: Section) -> list[list[str]]:
    wavelengths = calibration["wavelengths_nm"]
    return [
        ["Channels", f"{len(wavelengths)}, from {min(wavelengths):.1f} to {max(wavelengths):.1f} nm"],
        ["Glass peaks met to", f"{number(calibration['wavelength_rms_nm'], 2)} nm rms"],
        ["Filters met to", f"{number(calibration['absorbance_rms'], 2)} absorbance rms"],
        ["Calibrated up to", f"{calibration['highest_absorbance']:.2f} absorbance"],
    ]


def electrode_rows(electrode: Section) -> list[list[str]]:
    span_error = number(100 * electrode["span_sd"], 2)
    return [
        ["Conditions", f"{electrode['temperature_c']:g} °C, barometer {electrode['barometric_mmhg']:g} mmHg"],
        [
            "Zero",
            f"{number(electrode['zero_volts'])} V, standard error {number(electrode['zero_sd_mmhg'], 2)} mmHg",
        ],
        ["Span", f"{number(electrode['mmhg_per_volt'], 4)} mmHg per V, standard error {span_error}%"],
        [
            "Time constant",
            f"{number(electrode['tau_s'])} s, standard error {number(electrode['tau_sd_s'], 2)} s",
        ],
    ]


def _calibration(device: str, rows: list[list[str]], calibration: Section) -> Html:
    heading = tag("p", f"The {device} is calibrated", kind="sf-count")
    parts = [heading, table([], rows), warnings(calibration["warnings"])]
    return tag("section", *parts, kind="sf-answer")
