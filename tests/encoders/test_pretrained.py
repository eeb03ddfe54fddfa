"""Real pretrained models, which are downloaded: `make pretrained` runs these."""

import numpy as np
import pandas as pd
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import cohort, only
from stand_in_device import META, second_device

from cutorch import InputError, SurvivalHTE
from cutorch.encoders import Image, Text
from cutorch.encoders.pretrained import Pretrained
from cutorch.nuisance import supervision
from cutorch.parallel import ranks

pytestmark = [pytest.mark.pretrained, UNBALANCED]
SENTENCES, PICTURES = "sentence-transformers/all-MiniLM-L6-v2", "facebook/dinov2-small"


def embedded(notes):
    table = pd.DataFrame({"note": notes})
    vectors = Text(SENTENCES).learn(table).read(table).views(np.arange(len(notes)), torch.device("cpu"))[1]
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def test_the_embedding_knows_synonyms_and_reads_a_long_note_to_its_end():
    long = "Seen in clinic today. " * 150
    heart, cardiac, ankle, one, other = embedded(
        ["heart failure", "cardiac insufficiency", "a sprained ankle", long + "Asthma.", long + "Gout."]
    )
    assert heart @ cardiac > heart @ ankle + 0.2 and not np.allclose(one, other, atol=1e-4)


@pytest.mark.parametrize("finetune", [False, True])
@pytest.mark.parametrize(("name", "kind", "source"), [("note", Text, SENTENCES), ("scan", Image, PICTURES)])
def test_a_checkpoint_names_the_model_and_holds_only_what_was_tuned(
    name, kind, source, finetune, monkeypatch, tmp_path
):
    monkeypatch.setattr(supervision, "MOST_STEPS", 3)
    table = only(cohort(100), name)
    model = quick(encoders={name: kind(source, finetune)}).fit(table, **ROLES)
    model.save(path := tmp_path / "model.ckpt")
    assert SurvivalHTE.load(path).predict(table[:9]).to_numpy() == pytest.approx(
        model.predict(table[:9]), abs=1e-5
    )
    assert (path.stat().st_size > 5e6) == finetune and path.stat().st_size < 6e7


@pytest.mark.parametrize(("name", "kind", "source"), [("note", Text, SENTENCES), ("scan", Image, PICTURES)])
def test_a_tuned_model_and_its_embedding_run_on_another_device(name, kind, source, monkeypatch):
    monkeypatch.setattr(supervision, "MOST_STEPS", 2)
    table, model = only(cohort(60), name), quick(encoders={name: kind(source, True)}, head="plugin")
    expected = model.fit(table, **ROLES).predict(table)
    monkeypatch.setattr(ranks, "device_for", lambda trainer: META)
    with second_device():
        assert model.fit(table, **ROLES).predict(table).to_numpy() == pytest.approx(expected, abs=0.02)


def test_no_kernel_is_fetched_from_the_hub():
    assert not Pretrained.named(SENTENCES).model.use_kernels


def test_a_model_that_cannot_be_had_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be had"):
        quick(encoders={"note": Text(str(tmp_path))}).fit(only(cohort(100), "note"), **ROLES)
