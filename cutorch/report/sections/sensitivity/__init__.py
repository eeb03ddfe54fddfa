"""What could undo the leading finding: an unmeasured confounder, or informative censoring."""

from cutorch.report.document import Section, Table, Term, Text
from cutorch.report.results import Results
from cutorch.report.sections.scales import Scales
from cutorch.report.sections.sensitivity.confounder import of_confounder
from cutorch.report.sections.sensitivity.dropout import of_dropout


def section(results: Results, scales: Scales) -> Section:
    probes = {
        "A confounder that was not measured?": of_confounder(results, scales),
        "Informative censoring?": of_dropout(results),
    }
    subject = results.words.subject(results.lead)
    exhibits = [each for probe in probes.values() for each in probe.exhibits]
    blocks = [
        Text(f"How far the effect on {subject} depends on assumptions that no data can check."),
        *(Text(f"{probe.brief} {probe.detail}".strip(), "lead", name) for name, probe in probes.items()),
        *sorted(exhibits, key=lambda each: isinstance(each, Table)),
    ]
    question = "What could undo it?" if results.effect(results.lead)["firm"] else "What could change it?"
    if len(results.leads) > 1:
        question = question.replace(" it?", f" it, for {results.words.arms[results.lead.arm]}?")
    assumed = [] if results.randomised else ["It assumes that no confounder went unmeasured."]
    brief = Term(
        question, " ".join([*assumed, *(each.brief for each in probes.values())]), link="sensitivity"
    )
    method = " ".join(probe.method.strip() for probe in probes.values() if probe.method)
    numbers = {name: value for probe in probes.values() for name, value in probe.numbers.items()}
    return Section("sensitivity", "Sensitivity", "What could undo it?", blocks, "", [brief], method, numbers)
