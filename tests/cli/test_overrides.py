"""What the shell hands over must reach the config as it was typed."""

from dataclasses import asdict

import pytest
from hydra.core.override_parser.overrides_parser import OverridesParser
from hypothesis import given, settings
from hypothesis import strategies as st

from cutorch import CrossFit, Numerics, SurvivalHTE
from cutorch.cli.launch import CONF, launch
from cutorch.cli.models import head_of, shared_keywords
from cutorch.cli.overrides import for_hydra, keys_of
from cutorch.cli.schema import Study, Train
from cutorch.core.errors import InputError
from cutorch.heads import Boosted, Stack
from cutorch.nuisance import HazardNetwork


def composed(*arguments):
    configs = []
    launch("train", arguments, configs.append)
    return configs[0]


def parsed(*arguments):
    return OverridesParser.create().parse_override(for_hydra(arguments, Train)[0])


@given(st.text(st.characters(exclude_categories=["C"]), max_size=12))
@settings(derandomize=True, deadline=None, database=None)
def test_any_name_that_is_not_itself_quoted_arrives_unchanged(name):
    if name != "null" and not name.startswith(("'", '"')):
        assert parsed(f"data.time={name}").value() == name


def test_accents_spaces_brackets_and_number_like_names_stay_text():
    data = composed(
        r"data.path=José/C:\new (1), final.csv",
        "data.time=[mois] durée",
        "data.event=1e3",
        "data.treated=007",
        "data.id='null'",
        "data.covariates=[âge, dose (mg, oral),Crohn's,2020,x[1],'a,b',true]",
    ).data
    assert data.path == r"José/C:\new (1), final.csv"
    assert (data.time, data.event, data.treated, data.id) == ("[mois] durée", "1e3", "007", "null")
    assert data.covariates == ["âge", "dose (mg, oral)", "Crohn's", "2020", "x[1]", "a,b", "true"]


def test_a_list_of_one_needs_no_brackets_and_no_means_false():
    config = composed("horizons=0.5", "data.censored=alive, well", "data.covariates=[]", "overwrite=no")
    assert (config.horizons, config.data.censored, config.data.covariates) == ([0.5], ["alive, well"], [])
    assert config.overwrite is False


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


def test_the_manual_lists_every_key():
    manual = (CONF.parent / "docs/cli.md").read_text("utf-8")
    keys = {*keys_of(Train), *keys_of(Study)}
    assert [key for key in keys if f"`{key}`" not in manual] == []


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
