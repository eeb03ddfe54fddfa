"""`cutorch serve`, as its own process on the loopback address: the endpoint, and the page in Chromium."""

import http.client
import json
import re
import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import urlsplit

import jsonschema
import numpy as np
import pandas as pd
import pytest
from known_truth import patients, survival
from playwright.sync_api import sync_playwright
from quick import ROLES, UNBALANCED, quick

from cutorch import SurvivalHTE, cli
from cutorch.report.printed import Printed
from cutorch.report.wording import Wording
from cutorch.serving.app import application

pytestmark = UNBALANCED
MARKUP = '<img src=x onerror="document.title=1">'
PATIENT = {"age": 61.25, "marker": 0.8, "stage": MARKUP}


@pytest.fixture(scope="module")
def model():
    random = np.random.default_rng(0)
    frame, arm = patients(900, random), random.integers(2, size=900)
    time = random.exponential(size=900) / -np.log(survival(frame)[np.arange(900), arm])
    frame = frame.replace("III", MARKUP).assign(treatment=arm, time=time.clip(max=2), event=1 * (time < 2))
    return quick(1, propensity=0.5, head="plugin").fit(frame, **ROLES)


@pytest.fixture(scope="module")
def address(model, tmp_path_factory):
    """It must print nothing but its address, and write nothing, whatever it was asked."""
    folder = tmp_path_factory.mktemp("served")
    model.save(folder / "model.ckpt")
    command = [
        Path(sys.executable).with_name("cutorch"),
        "serve",
        "model.ckpt",
        "--port",
        "0",
        "--time-unit",
        "years",
    ]
    with subprocess.Popen(command, cwd=folder, stdout=-1, stderr=subprocess.STDOUT, text=True) as server:
        try:
            yield re.search(r"http://127\.0\.0\.1:\d+/", server.stdout.readline())[0]
        finally:
            server.terminate()
        assert server.stdout.read() == "" and len(list(folder.iterdir())) == 1


def ask(address, body=None, path="/api/predict", **headers):
    connection = http.client.HTTPConnection(urlsplit(address).netloc, timeout=120)
    text = json.dumps(body) if isinstance(body, dict) else body
    connection.request("POST" if text else "GET", path, text, {"Content-Type": "application/json"} | headers)
    with connection.getresponse() as response:
        text = response.read()
    connection.close()
    return response.status, json.loads(text) if text.startswith(b"{") else text


def test_twenty_at_once_get_their_own_numbers_as_the_schema_says(model, address):
    schema, asked = ask(address, path="/api/schema")[1], [PATIENT | {"age": 50 + n} for n in range(20)]
    with ThreadPoolExecutor(20) as pool:
        answers = [found for _, found in pool.map(lambda each: ask(address, each), asked)]
    jsonschema.validate(asked[0], schema["request"])
    jsonschema.validate(answers[0], schema["response"])
    frame, effect = pd.DataFrame(asked), answers[0]["effect"]
    found = pd.DataFrame([each["outcomes"] for each in answers])
    pd.testing.assert_frame_equal(found, model.predict_outcomes(frame), atol=1e-5, check_dtype=False)
    lower = [each["effects"][effect]["lower"] for each in answers]
    np.testing.assert_allclose(lower, model.predict_interval(frame)[0][effect], atol=1e-5)
    shares = [sum(each["why"].values()) for each in answers]
    np.testing.assert_allclose(shares, model.predict(frame)[effect], atol=1e-4)


def test_a_patient_who_is_not_supported_gets_no_number(address):
    status, found = ask(address, PATIENT | {"age": 135})
    assert status == 200 and found.keys() == {"supported", "notes"} and not found["supported"]


def test_a_value_just_past_its_range_is_noted_and_a_rare_flag_is_a_choice():
    frame = patients(600, random := np.random.default_rng(0)).assign(
        age=random.normal(60, 10, 600), perforated=np.arange(600) % 30 == 0
    )
    frame = frame.assign(time=random.exponential(size=600), event=1, treatment=random.integers(2, size=600))
    model = quick(1, propensity=0.5, head="plugin").fit(frame, **ROLES)
    client = application(model, Wording.of(model.coding_), ["localhost"]).test_client()
    patient = PATIENT | {"stage": "III", "perforated": True}
    oldest = model._model.encoding.covariates[0].highest
    usual, old, half = (
        client.post("/api/predict", json=patient | change).json
        for change in ({}, {"age": oldest + 0.1}, {"perforated": 0.5})
    )
    assert usual["supported"] and not usual["notes"]
    assert old["supported"] and "age is outside its range" in old["notes"][0]
    assert "must be one of" in half["error"]


@pytest.mark.parametrize(
    ("body", "status", "words"),
    [
        (PATIENT | {"age": "61 years"}, 422, "'age' must be a number"),
        (PATIENT | {"age": 22_371}, 422, "age"),
        (PATIENT | {"age": "1e999"}, 422, "'age' must be a number"),
        (PATIENT | {"age": [61]}, 422, "one number or one text"),
        (PATIENT | {"stage": "IV"}, 422, "'stage' must be one of"),
        (PATIENT | {"weight": 70}, 422, "'weight' is no field"),
        ({"age": 61}, 422, "'marker' is needed"),
        ("[1]", 422, "one JSON object"),
        ("{age: 61}", 400, "no JSON"),
        pytest.param("[" * 100_000, 400, "nested", id="nested"),
    ],
)
def test_bad_input_is_named(address, body, status, words):
    found = ask(address, body)
    assert found[0] == status and words in found[1]["error"]


def test_another_host_a_huge_body_and_an_unknown_effect_are_refused(address):
    assert ask(address, PATIENT, Host="rebound.invalid")[0] == 400
    assert ask(address, PATIENT, **{"Content-Length": str(10**7)})[0] == 413
    assert ask(address, PATIENT, "/api/predict?effect=cure")[0] == 422


@pytest.mark.parametrize("stored", ["format_1/stack", "format_3/default", "format_4/recurrent"])
def test_a_checkpoint_of_any_release_is_served(stored):
    model = SurvivalHTE.load(Path(__file__).parents[1] / f"checkpoints/{stored}.ckpt")
    words = Wording.of(model.coding_, None, None, Printed.unchecked({}, model.encoding_, model.coding_))
    client, patient = application(model, words, ["localhost"]).test_client(), [0.1, 0.2, 1.0, "north"]
    page = client.post("/", data={f"field{at}": value for at, value in enumerate(patient)})
    assert page.status_code == 200 and "Every outcome" in page.text
    assert ("need not be the gap" in page.text) == ("format_4" not in stored)


def test_every_address_needs_a_name(capsys):
    assert cli.main(["serve", "model.ckpt", "--host", "0.0.0.0"])
    assert "--allow-host" in capsys.readouterr().err


def test_the_page_is_filled_in_by_keyboard_on_a_phone(model, address):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("Chromium is not installed")
    with sync_playwright() as driver:
        page = driver.chromium.launch(executable_path=chromium).new_page(
            viewport={"width": 360, "height": 700}
        )
        loaded = []
        page.on("request", lambda request: loaded.append(request.url))
        page.goto(address)
        page.get_by_label("stage").select_option(label=MARKUP)
        page.get_by_label("age", exact=True).focus()
        for key in [*"61.25", "Tab", *"0.8", "Enter"]:
            page.keyboard.press(key)
        page.wait_for_selector("#outcomes")
        expected = model.predict_outcomes(pd.DataFrame([PATIENT])).iloc[0].filter(like="survival").to_numpy()
        row = page.locator("#outcomes tr", has_text="urvival at").first.locator("td").all_inner_texts()
        np.testing.assert_allclose([float(each.strip("%")) for each in row[:2]], 100 * expected, atol=0.051)
        counts = [page.locator(f".hundreds .arm{arm} .has").count() for arm in (0, 1)]
        assert counts == (100 - 100 * expected).round().tolist()
        assert page.locator("polygon").count() == 2 and page.locator("img").count() == 0
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert all(each.startswith(address) for each in loaded)
