"""Real pretrained models, which are downloaded: `make pretrained` runs these."""

import json
import os
import re

import numpy as np
import pytest
import torch
from quick import ROLES, UNBALANCED, quick
from rich_cohorts import cohort, column, only
from stand_in_device import META, second_device

from cutorch import InputError, SurvivalHTE
from cutorch.encoders import Image, Text
from cutorch.encoders.pretrained import Pretrained
from cutorch.nuisance import supervision
from cutorch.parallel import ranks

pytestmark = [pytest.mark.pretrained, UNBALANCED]
SENTENCES, PICTURES = "sentence-transformers/all-MiniLM-L6-v2", "facebook/dinov2-small"


def embedded(cells, encoder=None):
    table = column(cells)
    reader = (encoder or Text(SENTENCES)).learn(table)
    vectors = reader.read(table).views(np.arange(len(cells)), torch.device("cpu"))[1]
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
    monkeypatch.setattr(supervision, "LEAST_GAIN", -np.inf)  # So that the tuned copies are kept.
    table = only(cohort(100), name)
    model = quick(encoders={name: kind(source, finetune)}).fit(table, **ROLES)
    model.save(path := tmp_path / "model.ckpt")
    assert SurvivalHTE.load(path).predict(table[:9]).to_numpy() == pytest.approx(
        model.predict(table[:9]), abs=1e-5
    )
    assert (path.stat().st_size > 5e6) == finetune and path.stat().st_size < 6e7 * supervision.PARTS


@pytest.mark.parametrize(("name", "kind", "source"), [("note", Text, SENTENCES), ("scan", Image, PICTURES)])
def test_a_tuned_model_and_its_embedding_run_on_another_device(name, kind, source, monkeypatch):
    monkeypatch.setattr(supervision, "MOST_STEPS", 2)
    monkeypatch.setattr(supervision, "LEAST_GAIN", -np.inf)
    table, model = only(cohort(60), name), quick(encoders={name: kind(source, True)}, head="plugin")
    expected = model.fit(table, **ROLES).predict(table)
    monkeypatch.setattr(ranks, "device_for", lambda trainer: META)
    with second_device():
        assert model.fit(table, **ROLES).predict(table).to_numpy() == pytest.approx(expected, abs=0.02)


def test_no_kernel_is_fetched_from_the_hub():
    assert not Pretrained.named(SENTENCES, "text").model.use_kernels


def test_a_model_that_cannot_be_had_is_refused(tmp_path):
    with pytest.raises(InputError, match="cannot be had"):
        quick(encoders={"note": Text(str(tmp_path))}).fit(only(cohort(100), "note"), **ROLES)


def test_the_hubs_commit_is_stored():
    assert re.fullmatch("[0-9a-f]{40}", Pretrained.named(SENTENCES, "text").revision)


def saved(folder, kind="Bert", files=None):
    """A small model with random weights, in a folder, with MiniLM's tokeniser and any further JSON files."""
    import transformers

    tokenizer = transformers.AutoTokenizer.from_pretrained(SENTENCES)
    sizes = {"hidden_size": 8, "num_hidden_layers": 4, "num_attention_heads": 2, "intermediate_size": 8}
    sizes = {"d_model": 8, "d_kv": 4, "d_ff": 8, "num_layers": 4, "num_heads": 2} if kind == "T5" else sizes
    model = getattr(transformers, f"{kind}Model")(
        getattr(transformers, f"{kind}Config")(vocab_size=len(tokenizer), **sizes)
    )
    model.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    for name, content in (files or {}).items():
        (folder / name).parent.mkdir(exist_ok=True)
        (folder / name).write_text(json.dumps(content))
    return model.eval(), tokenizer


@pytest.mark.parametrize(("mode", "place"), [("cls_token", 0), ("lasttoken", -1)])
def test_a_sentence_model_is_run_with_its_own_pooling_and_prompt(mode, place, tmp_path):
    files = {
        "modules.json": [{"path": "1_Pooling", "type": "sentence_transformers.models.Pooling"}],
        "1_Pooling/config.json": {"pooling_mode_mean_tokens": False, f"pooling_mode_{mode}": True},
        "config_sentence_transformers.json": {"prompts": {"query": "query: ", "document": "passage: "}},
    }
    model, tokenizer = saved(tmp_path, files=files)
    notes = ["Gout.", "Known heart failure and asthma."]
    for note, vector in zip(notes, embedded(notes, Text(tmp_path)), strict=True):
        expected = model(**tokenizer(f"passage: {note}", return_tensors="pt"))[0][0, place].detach()
        assert vector == pytest.approx((expected / expected.norm()).numpy(), abs=1e-5)


def test_a_picture_is_run_at_its_processors_size():
    source, picture = Pretrained.named(PICTURES, "vision"), np.linspace(0, 1, 64).repeat(64).reshape(64, 64)
    sides = []
    with source.model.register_forward_pre_hook(lambda _, given: sides.append(given[0].shape[1:])):
        embedded([picture], Image(PICTURES))
    assert sides == [(3, 224, 224)]


def test_a_model_that_would_read_nothing_is_refused(tmp_path):
    from safetensors.torch import load_file, save_file

    renamed, bare = tmp_path / "renamed", tmp_path / "bare"
    saved(renamed)
    weights = load_file(file := renamed / "model.safetensors")
    save_file({f"other.{name}": weight.clone() for name, weight in weights.items()}, file)
    saved(bare)
    for file in (*bare.glob("tokenizer*"), *bare.glob("vocab*")):
        file.unlink()
    for encoder, cell, fault in (
        (Text(renamed), "Gout.", "would be random"),
        (Text(bare), "Gout.", "tokeniser"),
        (Text(SENTENCES), "የልብ ድካም", "no tokens for"),
        (Text(PICTURES), "Gout.", "no text model"),
        (Image(SENTENCES), np.eye(16), "no vision model"),
    ):
        with pytest.raises(InputError, match=fault):
            embedded([cell], encoder)


def test_the_hash_covers_the_tokeniser(tmp_path):
    model, tokenizer = saved(tmp_path / "first")
    model.save_pretrained(tmp_path / "cased")
    type(tokenizer).from_pretrained(SENTENCES, do_lower_case=False).save_pretrained(tmp_path / "cased")
    first, cased = (Pretrained.named(str(tmp_path / name), "text") for name in ("first", "cased"))
    assert first.digest != cased.digest


def test_tuning_a_model_with_a_decoder_tunes_what_is_run(tmp_path):
    saved(tmp_path, "T5")
    table = column(["Known heart failure."])
    reader = Text(tmp_path, finetune=True).learn(table)
    network = reader.network()
    network(*reader.read(table).batch(np.arange(1))).sum().backward()
    tuned = [weight for weight in network.parameters() if weight.requires_grad]
    assert tuned and all(weight.grad is not None for weight in tuned)


def test_fetching_sends_no_telemetry_and_asks_for_no_conversion(monkeypatch, tmp_path):
    import transformers
    from huggingface_hub.utils import build_hf_headers

    def watched(*arguments, **keywords):
        seen.append((build_hf_headers()["user-agent"], os.environ.get("DISABLE_SAFETENSORS_CONVERSION")))
        return load(*arguments, **keywords)

    seen, load, before = [], transformers.AutoModel.from_pretrained, dict(os.environ)
    saved(tmp_path)
    monkeypatch.setattr(transformers.AutoModel, "from_pretrained", watched)
    embedded(["Gout."], Text(tmp_path))
    ((agent, disabled),) = seen
    assert "torch" not in agent and disabled == "1"
    assert os.environ.get("DISABLE_SAFETENSORS_CONVERSION") == before.get("DISABLE_SAFETENSORS_CONVERSION")
