"""Programs and data from earlier releases. Each wrote the files in its own folder."""

import dataclasses
import inspect
import json
import pickle
import pkgutil
from pathlib import Path

import numpy as np
import pandas as pd
import papermill
import pytest
from numpy.testing import assert_allclose
from sklearn.base import clone

import ptls

FOLDER = Path(__file__).with_name("release_1_0_0")
PUBLIC = json.loads((FOLDER / "public.json").read_text())
VALUES = json.loads((FOLDER / "values.json").read_text())


@pytest.mark.parametrize("name", PUBLIC["signatures"])
def test_every_call_still_binds_as_it_did(name):
    public = pkgutil.resolve_name(name)
    if isinstance(public, type) and issubclass(public, Warning):
        assert issubclass(public, UserWarning)
        return
    old = inspect.signature(eval(f"lambda {PUBLIC['signatures'][name][1:-1]}: 0"))
    new = dict(inspect.signature(public).parameters)
    order = list(new)
    for position, was in enumerate(old.parameters.values()):
        now = new.pop(was.name)
        if was.kind is not was.KEYWORD_ONLY:
            assert (now.kind, order[position]) == (was.kind, was.name)
        if was.name == "folds":  # None is ten too, wherever ten was possible.
            assert now.default is None
        else:
            assert now.default == was.default
    assert all(added.default is not added.empty for added in new.values())


def test_the_default_folds_are_still_ten():
    A, b = VALUES["A"], VALUES["b"]
    ten = ptls.cross_validate(A, b, folds=10)
    assert ptls.cross_validate(A, b).scores.tolist() == ten.scores.tolist()


@pytest.mark.parametrize("chapter", PUBLIC["chapters"])
def test_every_chapter_keeps_its_path_and_parameters(chapter):
    path = FOLDER.parents[1] / "book" / f"{chapter}.ipynb"
    assert {*PUBLIC["chapters"][chapter].split()} <= {*papermill.inspect_notebook(path)}


@pytest.mark.parametrize("suffix", ["npz", "mat", "csv"])
def test_a_saved_answer_opens_whole(suffix):
    path, answer = FOLDER / f"answer.{suffix}", VALUES["answer"]
    for name in [None] if suffix == "csv" else answer:
        found = ptls.load(path, variable=name)
        assert found.ravel().tolist() == np.ravel(answer[name or "x"]).tolist()
    assert_allclose(ptls.solve(VALUES["A"], VALUES["b"], 0.5).x, answer["x"], atol=1e-5)


def assert_holds(stored, values):
    for name, value in values.items():
        if dataclasses.is_dataclass(found := getattr(stored, name)):
            assert_holds(found, value)
        else:
            assert np.asarray(found).tolist() == value


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
@pytest.mark.parametrize("name", VALUES["objects"])
def test_a_pickle_opens_whole_and_works(name):
    stored = pickle.loads((FOLDER / "objects.pickle").read_bytes())[name]
    assert_holds(stored, VALUES["objects"][name])
    assert repr(stored).startswith(name)
    if hasattr(stored, "fit"):
        X = pd.DataFrame(VALUES["A"], columns=list("abc"))
        X = X if hasattr(stored, "feature_names_in_") else X.to_numpy()
        predicted = stored.predict(X)
        assert_allclose(predicted, np.asarray(X) @ stored.coef_ + stored.intercept_)
        for model in (clone(stored), stored):
            assert_allclose(model.fit(X, VALUES["b"]).predict(X), predicted, atol=0.05)


@pytest.mark.filterwarnings("ignore::sklearn.exceptions.InconsistentVersionWarning")
def test_a_recovery_from_release_1_1_0_opens_whole_and_works():
    folder = FOLDER.with_name("release_1_1_0")
    found, model = pickle.loads((folder / "recovery.pickle").read_bytes())
    values = json.loads((folder / "recovery.json").read_text())
    assert_holds(found, values["recovery"])
    assert_allclose(found.interval(), values["interval"])
    assert repr(found) == values["printed"]
    assert found.draws is None and model.covariance is None
    A, b = np.array(VALUES["A"]), VALUES["b"]
    assert_allclose(model.predict(A), values["predicted"])
    for again in (clone(model), model):
        assert_allclose(again.fit(A, b).predict(A), values["predicted"], atol=0.05)
