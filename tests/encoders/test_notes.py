"""All that a note says is read: its words in their contexts, signs, capitals, amounts and scripts."""

import textwrap

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import cohort, column, only, viewed

from cutorch import InputError
from cutorch.encoders import Text
from cutorch.encoders.loading import chunks
from cutorch.nuisance import HazardNetwork


def test_a_word_counts_in_its_context_and_a_rare_one_is_not_kept():
    notes = [
        "No heart failure, but diabetes.",
        "Mother had diabetes. Heart failure.",
        "Diabetes was ruled out",
        None,
    ]
    bag = viewed(Text(), [*notes * 5, "Mrs Abernathy has diabetes"])
    columns = ["failure", "no failure", "diabetes", "no diabetes", "family: diabetes"]
    assert bag[columns][:4].to_numpy().tolist() == [
        [0, 1, 1, 0, 0],
        [1, 0, 0, 0, 1],
        [0, 0, 0, 1, 0],
        [0] * 5,
    ]
    assert "abernathy" not in Text().learn(pd.DataFrame([*notes * 5, "Abernathy " * 99])).vocabulary


def test_the_end_of_a_long_note_is_read():
    assert viewed(Text(), ["Well. " * 9000 + "Diabetes."] * 5 + ["Well."])["diabetes"].tolist() == [1] * 5 + [
        0
    ]


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("Ruled\xa0out  gout", "ruled out gout"),
        ("Gout isn’t  present", "gout is not present"),
        ("NO GOUT, HER2−", "No gout, her2-"),
        ("Doesn't smoke", "does not smoke"),
        ("Cafe\u0301 ﬁbrosis", "café fibrosis"),
    ],
)
def test_a_note_is_read_alike_however_it_was_typed(typed, plain):
    assert np.ptp(viewed(Text(), [plain] * 5, [typed, plain]).to_numpy(), 0).max() == 0


@pytest.mark.parametrize(
    ("one", "other"),
    [
        ("Cough (+), oedema (-).", "Cough (-), oedema (+)."),
        ("ER+/PR+/HER2-", "ER-/PR+/HER2+"),
        ("(+) fever, (-) rash", "(-) fever, (+) rash"),
        ("HER2 +ve, ER -ve", "HER2 -ve, ER +ve"),
        ("Protein +", "Protein +++"),
        ("Troponin ↑, sodium ↓", "Troponin ↓, sodium ↑"),
        ("eGFR <30", "eGFR >30"),
        ("☒ smoker ☐ drinker", "☐ smoker ☒ drinker"),
        ("?pneumonia", "pneumonia"),
        ("Genotype AA.", "Genotype aa."),
        ("Genotype Aa.", "Genotype AA."),
        ("ALL treated.", "All treated."),
        ("Base excess -5", "Base excess 5"),
        ("Stage 1, grade 3", "Stage 3, grade 1"),
        ("दिल से परेशानी है।", "दाल से परेशानी है।"),
        ("ปวดขา", "ปวดข่า"),
        ("Denies:\n- fever\n- cough", "Denies:\n- fever\nCough"),
    ],
)
def test_notes_that_say_different_things_are_told_apart(one, other):
    first, second = viewed(Text(), [one, other] * 5).to_numpy()[:2]
    assert (first != second).any()


@pytest.mark.parametrize("width", [18, 25, 33, 50, 72])
@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_a_wrapped_note_is_read_as_the_same_note_on_one_line(width, newline):
    note = (
        "Known to have gout. She denies any past or present asthma, severe COPD, insulin-dependent diabetes "
        "or Crohn disease, e.g. colitis. Her mother had heart failure and cirrhosis. Has eczema."
    )
    wrapped, whole = viewed(Text(), [note] * 5, [newline.join(textwrap.wrap(note, width)), note]).to_numpy()
    assert (wrapped == whole).all()


@pytest.mark.parametrize(
    "note",
    [
        "No fever\nDiabetes",
        "no fever\ndiabetes\ngout",
        "No history of heart failure, stroke or kidney disease\nDiabetes.",
        "No fever\n\ndiabetes.",
        "History:\n- no fever\n- diabetes.",
        "1. No fever\n2. Diabetes",
    ],
)
def test_a_denial_ends_with_its_item_of_a_list(note):
    views = viewed(Text(), [note] * 5)
    assert "diabetes" in views and "no diabetes" not in views


def test_an_amount_keeps_its_order_though_no_two_patients_share_it():
    values = np.linspace(0.5, 4, 40)
    notes = [
        f"Creatinine = {value:.2f} mg/dL".replace(".", ",."[row % 2]) for row, value in enumerate(values)
    ]
    assert (viewed(Text(), notes)["creatinine #"].diff()[1:] > 0).all()


def test_the_names_of_files_are_not_taken_for_notes():
    with pytest.raises(InputError, match="name of a file"):
        Text().learn(column(f"notes/{row}.txt" for row in range(20)))


@UNBALANCED
def test_a_sign_adjusts_for_what_it_marks_and_notes_in_another_language_are_refused():
    table = only(cohort(), "note")
    signs = np.where(table.note.str.contains("Known"), "+-", "-+")
    table["note"] = [f"Seen in clinic today. Oedema ({one}), rash ({other})." for one, other in signs]
    choices = {"estimands": "rmst", "propensity": None, "hazards": HazardNetwork(steps=60)}
    model = quick(encoders={"note": "text"}, head="plugin", **choices).fit(table, **ROLES)
    effect = model.average_effects().iloc[0]
    assert abs(effect.estimate) < 3 * effect.std_error  # Without the note it is over 5.
    with pytest.raises(InputError, match="another language"):
        model.predict(table[:9].assign(note="Heute in der Ambulanz gesehen. Ödem (+), Ausschlag (-)."))


def test_the_network_has_the_values_and_the_gradient_of_a_convolution_over_each_note_alone():
    random, words = np.random.default_rng(0), ["no", "gout", "fever", "mother", "but", "well", "rash"]
    table = column(" ".join(random.choice(words, length)) for length in (0, 1, 2, 14, 15, 16, 17, 90, 33))
    reader = Text().learn(pd.concat([table] * 5))
    network, (rows, owner, tokens) = reader.network().double(), reader.read(table).batch(np.arange(9))

    def alone(tokens):
        found = network.windows((network.words(tokens // 3) + network.contexts(tokens % 3)).T)
        return (2 * found[1:] * found[:1].sigmoid() * (tokens >= 3)).amax(1).relu()

    expected, found = (
        torch.stack([alone(tokens[owner == row]) for row in range(9)]),
        network(rows, owner, tokens),
    )
    with torch.no_grad():
        assert torch.allclose(found, expected) and torch.allclose(network(rows, owner, tokens), expected)
    gradients = (
        torch.autograd.grad(values.square().sum(), network.parameters()) for values in (found, expected)
    )
    assert all(map(torch.allclose, *gradients))


def test_a_batch_of_long_notes_holds_no_more_words_than_one_of_short_notes():
    table = column(["Well today. " * 1500] * 30 + ["Well today. " * 60] * 300)
    cells = Text().learn(table).read(table)
    batches = chunks(cells, np.arange(len(table)))
    assert np.concatenate(batches).tolist() == list(range(len(table)))
    sizes = [len(cells.batch(rows)[2]) for rows in batches]
    assert max(sizes) < 2 * sizes[-2] and max(map(len, batches)) == 128
