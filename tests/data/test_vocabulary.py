import pytest

from cutorch.io import vocabulary

SOUNDS = {
    vocabulary.means_missing: (
        "Not reported; Not applicable; Refuse; [Unknown]; DK/Refused; Don't know; UNK; 99 = Missing; N/A; "
        "Blank(s)",
        "None; No; Refused surgery; Known; Not at all; Not married; Drunk; No response; Not treated",
    ),
    vocabulary.may_be_no_event: (
        "Lost to follow up; lost to f/u; LTFU; 0:LIVING; Emigrated; End of study; No recurrence",
        "Dead; Graft lost; Living donor transplant; Complete response; Other; 2",
    ),
    vocabulary.may_flag_censoring: (
        "censorship; censor flag; cnsr os; is censored; OSCNSR; zensiert; censuré; alive at end; event free",
        "event; census; event free survival; vital status; nonfatal",
    ),
    vocabulary.may_be_good: (
        "Discharged home; recovery; CR; healed; live birth; found job; extubated; clinical improvement",
        "death; unemployed; health; secured; homeless",
    ),
    vocabulary.may_be_control: (
        "control group; is control; CTRLFL; PBO; no treatment; usual care; Standard of care; comparator",
        "treatment; exposed; note; social; place",
    ),
}


def spellings(phrase):
    return phrase, phrase.upper(), phrase.replace(" ", "_"), phrase.replace(" ", "."), f" {phrase.title()} "


@pytest.mark.parametrize("sounds", SOUNDS)
def test_a_phrase_is_known_in_any_spelling_and_its_neighbours_are_not(sounds):
    alike, others = (
        [each for phrase in part.split("; ") for each in spellings(phrase)] for part in SOUNDS[sounds]
    )
    assert [each for each in alike if not sounds(each)] == []
    assert [each for each in others if sounds(each)] == []
