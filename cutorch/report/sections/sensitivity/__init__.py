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
    exhibits = [each for probe in probes.values() for each in probe.exhibits]
    blocks = [
        *(Text(f"{probe.brief} {probe.detail}".strip(), "lead", name) for name, probe in probes.items()),
        *sorted(exhibits, key=lambda each: isinstance(each, Table)),
    ]
    verb = "undo" if results.effect(results.lead)["firm"] else "change"
    whose = f", for {results.words.arms[results.lead.arm]}" * (len(results.leads) > 1)
    assumed = [] if results.randomised else ["It assumes that no confounder went unmeasured."]
    answer = " ".join([*assumed, *(probe.brief for probe in probes.values())])
    brief = Term(f"What could {verb} it{whose}?", answer, link="sensitivity")
    confounder, dropout = probes.values()
    return Section(
        "sensitivity", blocks, [brief], confounder.numbers | dropout.numbers, confounder.about | dropout.about
    )
