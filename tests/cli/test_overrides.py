"""What the shell hands over must reach the config as it was typed."""

import argparse
import inspect
from dataclasses import asdict

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st

from cutorch import CrossFit, Numerics, SurvivalHTE
from cutorch.cli.config.models import head_of, shared_keywords
from cutorch.cli.config.overrides import for_hydra, from_hydra
from cutorch.cli.config.schema import Study, Train, keys_of
from cutorch.cli.launch import CONF, launch
from cutorch.core.errors import InputError
from cutorch.core.wording import as_typed
from cutorch.heads import Boosted, Neural, Stack
from cutorch.heads.stack import members
from cutorch.nuisance import HazardNetwork
from cutorch.storage.runs import write_config


def composed(*arguments):
    configs = []
    launch("train", arguments, configs.append)
    return configs[0]


def parsed(*arguments):
    return OverridesParser.create().parse_override(for_hydra(arguments, Train)[0])


@given(st.text(st.characters(exclude_categories=["C"]), max_size=12))
@settings(derandomize=True, deadline=None, database=None)
def test_any_name_that_is_not_itself_quoted_arrives_unchanged(name):
    if name != "null" and not name.startswith(("'", '"')) and "${" not in name:
        assert parsed(f"data.time={name}").value() == name


def test_accents_spaces_brackets_and_number_like_names_stay_text():
    data = composed(
        r"data.path=José/C:\new (1), final.csv",
        "data.time=[mois] durée",
        "data.event=1e3",
        "data.treated=007",
        "data.id='null'",
        "data.covariates=[âge, dose (mg, oral),Crohn's,2020,x[1],'a,b',true,]",
    ).data
    assert data.path == r"José/C:\new (1), final.csv"
    assert (data.time, data.event, data.treated, data.id) == ("[mois] durée", "1e3", "007", "null")
    assert data.covariates == ["âge", "dose (mg, oral)", "Crohn's", "2020", "x[1]", "a,b", "true"]


def test_a_list_of_one_needs_no_brackets_and_no_means_false():
    config = composed("horizons=0.5", "data.censored=alive, well", "data.covariates=[]", "overwrite=no")
    assert (config.horizons, config.data.censored, config.data.covariates) == ([0.5], ["alive, well"], [])
    assert config.overwrite is False


def test_a_mapping_arrives_with_its_labels_as_they_were_typed():
    config = composed(
        "propensity={Lev+5FU:1/3, 007: 0.50,'a:b':chance é}",
        "data.missing={âge:[99,-9],dose (mg):n/k}",
        "report.subgroups=[sex,{age}]",
        "report.outcome=death, of any cause",
    )
    assert config.propensity == {"Lev+5FU": "1/3", "007": "0.50", "a:b": "chance é"}
    assert config.data.missing == {"âge": ["99", "-9"], "dose (mg)": "n/k"}
    assert (config.report.subgroups, config.report.outcome) == (["sex", "{age}"], "death, of any cause")
    with pytest.raises(InputError, match="each name once"):
        composed("propensity={A:0.5,A:0.5}")


NAMES = st.text("aé1 ,:'\"()[]{}\\", min_size=1, max_size=5)


@given(
    st.lists(NAMES, max_size=3), st.dictionaries(NAMES, st.lists(NAMES, max_size=2), min_size=1, max_size=2)
)
@settings(derandomize=True, deadline=None, database=None)
def test_what_check_writes_into_a_command_is_read_back_the_same(names, codes):
    assert parsed(f"data.exclude={as_typed(names)}").value() == names
    assert from_hydra(parsed(f"data.missing={as_typed(codes)}").value()) == codes


def test_no_name_is_interpolated_or_instantiated_even_when_the_stored_config_runs_again(tmp_path):
    names = ["${oc.env:HOME}", "${seed}", "a\\${b", "cost ${"]
    config = composed(
        f"data.covariates={as_typed(names)}",
        "data.time=${seed}",
        "data.missing={_target_:os.abort,'${seed}':['${seed}']}",
        "data.path=${oc.env:HOME}/${seed}.csv",
        "output_dir=out/${seed}",
    )
    assert (config.data.covariates, config.data.time) == (names, "${seed}")
    assert config.data.missing == {"_target_": "os.abort", "${seed}": ["${seed}"]}
    assert (config.data.path, config.output_dir) == ("${oc.env:HOME}/0.csv", "out/0")
    write_config(asdict(config), tmp_path / "config.yaml")
    assert composed("--config-path", str(tmp_path), "--config-name", "config") == config


def test_in_a_sweep_the_outer_commas_separate_the_jobs():
    assert list(parsed("-m", "data.path=é 1.csv,b (x,y).csv").sweep_string_iterator()) == [
        "'é 1.csv'",
        "'b (x,y).csv'",
    ]
    assert len(list(parsed("-m", "horizons=[2,4],[5]").sweep_string_iterator())) == 2


@pytest.mark.parametrize("group", ["experiment", "data", "trainer"])
def test_every_config_composes(group):
    plain = composed("output_dir=out")
    for path in (CONF / group).glob("*.yaml"):
        config = composed(f"{group}={path.stem}", "output_dir=out")
        assert (config == plain) == (path.stem in ("file", "auto"))


@pytest.mark.parametrize("experiment", [path.stem for path in (CONF / "experiment").glob("*.yaml")])
def test_a_file_on_top_of_an_experiment_keeps_nothing_of_its_data(experiment):
    assert composed(f"experiment={experiment}", "data=file").data == composed().data


def test_every_keyword_of_the_estimator_is_a_key_with_the_same_default():
    config = composed()
    defaults = SurvivalHTE(None, crossfit=CrossFit(), numerics=Numerics(), trainer=config.trainer)
    for name, default in defaults.get_params(deep=False).items():
        assert getattr(config, name) == default, name


def test_every_keyword_of_fit_and_of_report_is_a_key():
    for method, section in ((SurvivalHTE.fit, "data"), (SurvivalHTE.report, "report")):
        names = inspect.signature(method).parameters.keys() - {"self", "X", "y", "path", "time_unit"}
        assert {f"{section}.{name}" for name in names} <= keys_of(Train).keys()


def test_hydra_starts_where_argparse_checks_each_help_text_as_python_3_14_does(monkeypatch):
    def check(parser, action):
        if not isinstance(action.help, str | None):
            raise ValueError("badly formed help string")

    def add_and_check(parser, *arguments, **keywords):
        parser._check_help(action := add(parser, *arguments, **keywords))
        return action

    add = argparse.ArgumentParser.add_argument
    monkeypatch.setattr(argparse.ArgumentParser, "_check_help", check, raising=False)
    monkeypatch.setattr(argparse.ArgumentParser, "add_argument", add_and_check)
    assert composed("seed=3").seed == 3
    assert argparse.ArgumentParser._check_help is check


def test_the_manual_lists_every_key():
    manual = (CONF.parent / "docs/cli.md").read_text("utf-8")
    keys = {*keys_of(Train), *keys_of(Study)}
    assert [key for key in keys if f"`{key}`" not in manual] == []


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [
        ("hazards.width=8", HazardNetwork("mt", width=8)),
        ("+hazards.width=8 hazards=t", HazardNetwork("t", width=8)),
        ("hazards={name:s,steps:9,width:4} hazards.width=8", HazardNetwork("s", steps=9, width=8)),
        ("hazards.name=t", HazardNetwork("t")),
        ("hazards={name:mt,width:8,patience:5,depth:3}", HazardNetwork(width=8)),  # As a release stored it.
    ],
)
def test_a_setting_of_the_hazards_joins_their_name_wherever_that_was_given(arguments, expected):
    assert shared_keywords(composed(*arguments.split()))["hazards"] == expected


def test_a_sweep_varies_the_names_and_their_settings_together():
    configs = []
    launch(
        "train", ["-m", "hazards=t,s", "hazards.width=8,16", "head=neural", "head.width=4"], configs.append
    )
    assert [each.hazards for each in configs] == [{"name": n, "width": w} for n in "ts" for w in (8, 16)]
    assert head_of(configs[-1].head) == Neural(width=4)


@pytest.mark.parametrize("head", ["stack", "[linear,neural,boosted]"])
def test_a_stack_passes_a_setting_to_the_members_that_have_it(head):
    plain, tuned = (
        members(Stack([head_of(composed(f"head={head}", *each).head)])) for each in ([], ["head.width=5"])
    )
    assert tuned == [Neural(width=5) if each == Neural() else each for each in plain] != plain
    with pytest.raises(InputError, match=r"stack has no setting widht\. It has heads, rule, .*width"):
        head_of(composed(f"head={head}", "head.widht=5").head)


def test_settings_objects_are_built_from_nested_keys():
    config = composed(
        "head={name:stack,rule:least_squares,heads:[linear,{name:boosted,trees:7}]}",
        "hazards={name:t,width:8}",
        "crossfit.folds=3",
    )
    assert head_of(config.head) == Stack(["linear", Boosted(trees=7)], rule="least_squares")
    assert shared_keywords(config)["hazards"] == HazardNetwork("t", width=8)
    assert asdict(config.crossfit)["folds"] == 3
    with pytest.raises(InputError, match=r"boosted has no setting tree\. It has trees"):
        head_of({"name": "boosted", "tree": 7})
