"""The answer as HTML, for the page, the report and a notebook."""

from analysis.report.answer import CONSTANT_COLUMNS, LEVEL_NAMES, NOT_TO_BE_QUOTED, Answer, Constant, describe
from analysis.report.markup import Html, folded, joined, pairs, table, tag
from analysis.report.notation import TYPESET, counted
from analysis.schema.result import Result
from analysis.schema.result.verdict import ResultWarning
from analysis.schema.warning_codes import Level


def answer_html(result: Result) -> Html:
    answer = describe(result, TYPESET)
    verdict = tag("p", tag("strong", answer.grade_name), " ", answer.verdict, css_class="sf-verdict")
    finding = joined(tag("p", answer.finding, css_class="sf-count"), pairs(answer.facts))
    remarks = _remarks(answer.remarks)
    doubts = joined(_warnings(answer, "serious"), _warnings(answer, "caution"))
    if answer.quotable:
        parts = [verdict, finding, _model(answer), remarks, doubts]
    else:
        parts = [verdict, doubts, finding, remarks, _model(answer)]
    return tag("section", *parts, _warnings(answer, "note"), css_class=f"sf-answer sf-grade-{answer.grade}")


def not_to_be_quoted(what: str, content: Html) -> Html:
    if not content:
        return Html()
    return folded(joined(tag("strong", NOT_TO_BE_QUOTED), f": {what}"), content, css_class="sf-unquotable")


def _model(answer: Answer) -> Html:
    if (model := answer.model) is None:
        return Html()
    constants = table(CONSTANT_COLUMNS, [_row(each) for each in model.constants], "sf-constants")
    content = joined(tag("p", model.name, css_class="sf-model"), constants, _remarks(model.remarks))
    if answer.quotable:
        return content
    return not_to_be_quoted("the model that was tried, and its constants", content)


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
