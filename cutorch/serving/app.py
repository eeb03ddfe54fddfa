"""The web application. It keeps nothing, and logs no request."""

import logging
from collections.abc import Sequence
from typing import Any

from flask import Flask, Response, render_template, request
from werkzeug.exceptions import BadRequest, HTTPException

from cutorch.core.errors import InputError
from cutorch.core.estimands import Target
from cutorch.core.serious import SERIOUS
from cutorch.estimator import SurvivalHTE
from cutorch.inference.heterogeneity.explanation import find_target
from cutorch.inference.populations import arm_names
from cutorch.report.results import precedence
from cutorch.report.wording import Wording
from cutorch.serving import answers, view
from cutorch.serving.form import FormError, fields_of, patient_of

LARGEST = 500_000  # Bytes in a request.
HEADERS = {
    "Content-Security-Policy": "default-src 'none'; style-src 'unsafe-inline'; img-src data:; "
    "form-action 'self'; frame-ancestors 'none'",
    "Cache-Control": "no-store",
    "Referrer-Policy": "no-referrer",
    "X-Content-Type-Options": "nosniff",
}


def application(
    model: SurvivalHTE, words: Wording, hosts: Sequence[str], primary: str | None = None
) -> Flask:
    """`hosts` are the names under which it may be asked. `primary` names the effect that is shown first."""
    app, fields = Flask(__name__, static_folder=None), fields_of(model._model, words.printed)
    app.config.update(TRUSTED_HOSTS=list(hosts), MAX_CONTENT_LENGTH=LARGEST)
    app.json.sort_keys = False  # type: ignore[attr-defined]
    if not (targets := [each for each in model.targets_ if not each.estimand.separable]):
        raise InputError("This model has only separable effects, which compare no two arms. Fit a total one.")
    planned = [each for each in targets if primary in (each.name, each.outcome.name, each.estimand.name)]
    usual, found = min(planned or targets, key=precedence), model.diagnostics()
    about = {
        "fields": fields,
        "targets": targets,
        "words": words,
        "apart": model._model.predictor.coherence is None,
    }
    about["accepted"] = [SERIOUS.get(key, key) for key in (*found.accepted, *found.serious)]

    def chosen(name: str | None) -> Target:
        return usual if name is None else find_target(targets, name)

    def answer(given: Any, target: Target) -> dict[str, Any]:
        found = answers.answer(model, patient := patient_of(fields, given), target)
        values = zip(fields, patient.iloc[0], strict=True) if found["supported"] and fields else ()
        found["notes"] += [remark for field, value in values for remark in field.remarks(value)]
        return found

    @app.route("/", methods=["GET", "POST"])
    def page() -> tuple[str, int]:
        given = {field.name: request.form.get(f"field{at}", "") for at, field in enumerate(fields)}
        shown: dict[str, Any] = about | {"given": given, "target": usual, "faults": {}}
        try:
            if request.method == "POST":
                shown["target"] = target = chosen(request.form.get("effect"))
                shown["found"] = found = answer(given, target)
                if found["supported"]:
                    rows = view.values_of(found, targets, words, list(arm_names(model.coding_.arms)))
                    shown |= {"view": view.view(found, target, words), "rows": rows}
        except InputError as error:
            problem = {"faults": error.faults} if isinstance(error, FormError) else {"refusal": str(error)}
            return render_template("patient.html", **shown | problem), 422
        return render_template("patient.html", **shown), 200

    @app.post("/api/predict")
    def predict() -> dict[str, Any]:
        try:
            given = request.get_json(silent=request.is_json)
        except RecursionError:
            raise BadRequest("The JSON is nested too deeply.") from None
        if given is None:
            raise BadRequest("The body is no JSON object.")
        return answer(given, chosen(request.args.get("effect")))

    @app.get("/api/schema")
    def schema() -> dict[str, Any]:
        patient = {
            "type": "object",
            "properties": {field.name: field.schema for field in fields},
            "required": [field.name for field in fields if not field.optional],
            "additionalProperties": False,
        }
        return {"request": patient, "response": answers.SCHEMA, "effects": [each.name for each in targets]}

    app.register_error_handler(Exception, _failure)
    app.after_request(_guarded)
    return app


def _failure(error: Exception) -> tuple[dict[str, Any], int]:
    if isinstance(error, HTTPException):
        return {"error": error.description}, error.code or 400
    if isinstance(error, InputError):
        return {"error": str(error)}, 422
    # The error's text may quote the patient.
    logging.getLogger("cutorch").error("A request failed with a %s.", type(error).__name__)
    return {"error": "The model failed on this patient. cutorch predict shows why."}, 500


def _guarded(response: Response) -> Response:
    response.headers.update(HEADERS)
    return response
