"""The answer as HTML, for the page, the report and a notebook."""

from analysis.report.answer import (
    CONSTANT_COLUMNS,
    LEVEL_NAMES,
    MEASUREMENT,
    NOT_TO_BE_QUOTED,
    SECONDARY,
    Answer,
    Constant,
    describe,
)
from analysis.report.markup import Html, folded, joined, long_table, pairs, table, tag
from analysis.report.notation import TYPESET, counted
from analysis.report.observations import Table
from analysis.schema.result import Result
from analysis.schema.result.verdict import ResultWarning
from analysis.schema.warning_codes import Level


def answer_html(result: Result) -> Html:
    answer = describe(result, TYPESET)
    verdict = tag("p", tag("strong", answer.grade_name), " ", answer.verdict, css_class="sf-verdict")
    finding = joined(tag("p", answer.finding, css_class="sf-count"), pairs(answer.facts))
    remarks = _remarks(answer.remarks)
    doubts = joined(_warnings(answer, "serious"), _warnings(answer, "caution"))
    observed = joined(*map(_observed, answer.observed), _secondary(answer))
    if answer.quotable:
        parts = [verdict, finding, _model(answer), remarks, _measurement(answer), doubts, observed]
    else:
        parts = [verdict, doubts, finding, remarks, observed, _model(answer)]
    css_class = f"sf-answer sf-grade-{answer.grade}"
    # A straight assay has no model, and nothing is wrong with it.
    if answer.observed and answer.model is None and "serious" not in answer.warnings:
        css_class += " sf-no-model"
    return tag("section", *parts, _warnings(answer, "note"), css_class=css_class)


def not_to_be_quoted(what: str, content: Html) -> Html:
    if not content:
        return Html()
    return folded(joined(tag("strong", NOT_TO_BE_QUOTED), f": {what}"), content, css_class="sf-unquotable")


def _model(answer: Answer) -> Html:
    if (model := answer.model) is None:
        return Html()
    constants = table(CONSTANT_COLUMNS, [_row(each) for each in model.constants], "sf-constants")
    name = tag("p", model.name, css_class="sf-model")
    family = tag("p", model.family, css_class="sf-family") if model.family else Html()
    not_included = _remarks([model.not_included] if model.not_included else [])
    content = joined(name, family, constants, _remarks(model.remarks), not_included)
    if answer.quotable:
        return content
    return not_to_be_quoted(
        "the model that was tried, and its constants", joined(content, _measurement(answer))
    )


def _measurement(answer: Answer) -> Html:
    if answer.model is None or not answer.model.measurement:
        return Html()
    return joined(tag("h3", MEASUREMENT), table([], answer.model.measurement, "sf-terms"))


def _observed(observed: Table) -> Html:
    rows = long_table(observed.head, observed.rows, "sf-observed")
    note = tag("p", observed.note, css_class="sf-note") if observed.note else Html()
    if observed.gist:
        return folded(observed.gist, tag("h3", observed.title), rows, note, css_class="sf-gist")
    return joined(tag("h3", observed.title), rows, note)


def _secondary(answer: Answer) -> Html:
    if not answer.secondary:
        return Html()
    plots = [joined(tag("h4", plot.title), table([], plot.rows, "sf-secondary")) for plot in answer.secondary]
    return joined(tag("h3", SECONDARY), *plots, tag("p", answer.secondary_note, css_class="sf-note"))


def _row(constant: Constant) -> list[str]:
    name = joined(constant.name, " ", tag("small", constant.meaning))
    value = tag("b" if constant.determined else "i", constant.value)
    return [name, value, constant.interval, constant.unit]


def _remarks(sentences: list[str]) -> Html:
    if not sentences:
        return Html()
    return tag("p", " ".join(sentences), css_class="sf-remarks")


def _warnings(answer: Answer, level: Level) -> Html:
    if not (warnings := answer.warnings.get(level)):
        return Html()
    heading = counted(len(warnings), LEVEL_NAMES[level])
    items = tag("ul", *map(_item, warnings))
    css_class = f"sf-warnings sf-level-{level}"
    if level == "note":
        return folded(heading, items, css_class=css_class)
    return tag("div", tag("h3", heading), items, css_class=css_class)


def _item(warning: ResultWarning) -> Html:
    # Every second piece lies between backticks.
    pieces = warning.message.split("`")
    words = [tag("code", piece) if place % 2 else piece for place, piece in enumerate(pieces)]
    return tag("li", *words, " ", tag("small", warning.code))
