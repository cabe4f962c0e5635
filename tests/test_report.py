"""What the report reads from a table, and what it says of it."""

import warnings
from pathlib import Path

import nbformat
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from ptls_book import verdict
from ptls_book.data import read_data
from ptls_book.fitting import Fits
from ptls_book.parameters import check_parameters, declared

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
CHAPTER = nbformat.read(Path(__file__).parents[1] / "book/your_data.ipynb", 4)
ORDINARY = {"intercept": "true", "noise_ratio": 0, "categories": "all"}


@pytest.fixture
def given(tmp_path):
    def given(table, **changes):
        text = table if isinstance(table, str) else table.to_csv(index=False)
        (path := tmp_path / "t.csv").write_text(text, "utf-8")
        values = declared({"In": [CHAPTER.cells[1].source]})
        optional = [name for name in values if values[name] is None]
        values |= {"matrix": str(path), "target": "y"} | changes
        check_parameters(values, list(values), optional)
        return values

    return given


@pytest.fixture
def told(given, monkeypatch):
    def told(table, warned=False, **changes):
        values, said = given(table, **changes), []
        monkeypatch.setattr(verdict, "say", said.append)
        with warnings.catch_warnings(record=True, action="always") as caught:
            fits = Fits(read_data(values), values, "noise_ratio" in changes)
        doubts = [str(warning.message) for warning in caught] if warned else []
        verdict.tell(fits, "y", doubts)
        return fits, "\n".join(said)

    return told


def houses(seed=0, M=300):
    rng = np.random.default_rng(seed)
    area, zone = (
        rng.normal(90, 20, M),
        rng.choice(["e", "n", "w"], M, p=[0.5, 0.2, 0.3]),
    )
    y = 500 + 2 * area + 30 * (zone == "w") + rng.normal(0, 5, M)
    columns = {"area": area, "rooms": rng.normal(4, 1, M), "zone": zone}
    return pd.DataFrame(columns | {"lawn": rng.random(M) < 0.7, "y": y})


def test_columns_by_name(given):
    text = "Title\nsite,u,gaps,y\nplace,years,none,dollars\nb,1.5,x,2\na,3,,4\nb,5,1,6"
    data = read_data(given(text, fold_labels="site", exclude="gaps"))
    assert data.names == ["u"] and list(data.fold_labels) == ["b", "a", "b"]
    assert_array_equal(np.c_[data.A, data.b], [[1.5, 2], [3, 4], [5, 6]])
    with pytest.raises(ValueError, match=r"no column 'Site'.*\['site'"):
        read_data(given(text, fold_labels="Site"))
    with pytest.raises(ValueError, match="line 4, column 1 .*target must be"):
        read_data(given(text.replace("site,u,gaps,y", "y,u,gaps,v"), exclude="gaps"))


@pytest.mark.parametrize("gap", ["", "NA", "?", "#DIV/0!", "nan", "<NA>"])
def test_gaps(given, gap):
    text = "u;rare;note;y\n1,5;;;2\n_;;a;3\n2,5;7;b;_\n3,5;;c;5\n".replace("_", gap)
    with pytest.raises(ValueError, match="2 of the 4 rows.*line 3.*'rare'.*drop_miss"):
        read_data(given(text))
    data = read_data(given(text, drop_missing="true"))
    assert_array_equal(np.c_[data.A, data.b], [[1.5, 2], [3.5, 5]])
    assert "1 in 'u'" in data.notes[0] and "mostly gaps: 'rare'" in data.notes[1]


@pytest.mark.parametrize("cell", ["<0.5", "5%", "oops", "inf"])
def test_what_is_no_gap_is_never_dropped(given, cell):
    with pytest.raises(ValueError, match="line 3, column 1"):
        read_data(given(f"u,y\n1.5,2\n{cell},3\n2.5,4\n", drop_missing="true"))


def test_gaps_leave_files_in_step(given, tmp_path):
    np.save(tmp_path / "b.npy", [1, 2, np.nan, 4])
    np.savetxt(tmp_path / "w.txt", [5, 6, 7, 8])
    files = {
        "measurements": str(tmp_path / "b.npy"),
        "weights": str(tmp_path / "w.txt"),
    }
    text = "u,v\n3,1\n,2\n5,3\n7,4\n"
    data = read_data(given(text, target="", drop_missing="true", **files))
    assert_array_equal(
        np.c_[data.A, data.b, data.weights], [[3, 1, 1, 5], [7, 4, 4, 8]]
    )


def test_categories_match_least_squares_on_pandas_dummies(told):
    table = houses().assign(id=[f"h{k}" for k in range(299)] + ["535i"])
    fits, said = told(table, **ORDINARY)
    assert fits.data.names == ["area", "rooms", "zone=n", "zone=w", "lawn=True"]
    dummies = pd.get_dummies(table.drop(columns=["id", "y"]), drop_first=True)
    assert_array_equal(fits.data.A, dummies.iloc[:, [0, 1, 3, 4, 2]].astype(float))
    assert_allclose(fits.x, [2, 0, 0, 30, 0], atol=1.5)
    assert "` zone ` is ` w ` than where it is ` e `" in said
    assert said.count("⚠") == 1 and "identifiers: 'id'" in said


def test_text_that_could_have_served_is_named(given):
    assert "not used: 'zone', 'lawn'" in read_data(given(houses())).notes[0]
    data = read_data(given("k,y\n4,1\n6,2\n4,3\n", categories="k"))
    assert data.names == ["k=4", "k=6"]  # With no intercept, no level is left out.


def test_levels_stay_text(told):
    table = houses().replace({"w": "<b>`x`</b>", "n": "[a](b)"})
    _, said = told(table, **ORDINARY)
    assert "`` <b>`x`</b> ``" in said


@pytest.mark.parametrize(
    "stated", [{"variance": "area=100"}, {"noise_ratio": "area=4"}]
)
def test_noise_by_name(told, stated):
    table = houses(M=4000)
    table["area"] += np.random.default_rng(1).normal(0, 10, 4000)
    fits, said = told(table, intercept="true", categories="all", **stated)
    assert not fits.ratio[1:].any() and "default" not in said
    assert_allclose([fits.x[0], fits.result.x[0]], 2, atol=0.12)  # Uncorrected, 1.6.


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("aera=1", r"no column 'aera'.*\['area'"),
        ("zone=1", "is exact"),
        ("area=1, area=2", "each column once"),
        ("area=-1", "variance for 'area'"),
        ("1, 2", "each of the 5 columns"),
    ],
)
def test_bad_noise(told, text, message):
    with pytest.raises(ValueError, match=message):
        told(houses(), **ORDINARY, variance=text)


@pytest.mark.parametrize("seed", range(5))
def test_noise_around_a_mean_is_not_called_a_fit(told, seed):
    values = np.random.default_rng(seed).normal(50, 5, (150, 6))
    table = pd.DataFrame(values, columns=list("abcdey"))
    said = told(table)[1]
    assert "no better than its mean" in said and "`-p intercept true`" in said
    said = told(table, **ORDINARY)[1]
    assert "no better than its mean" in said and "intercept" not in said


def test_an_intercept_is_asked_for_only_if_it_is_needed(told):
    table = houses().drop(columns=["zone", "lawn"])
    assert "need an intercept" in told(table, noise_ratio=0)[1]
    table["y"] = 2 * table.area + np.random.default_rng(2).normal(0, 5, 300)
    assert "⚠" not in told(table, noise_ratio=0)[1]


def test_a_default_ratio_that_matters_is_owned_up_to(told):
    u, noise = np.random.default_rng(0).normal(size=(2, 300))
    table = pd.DataFrame({"u": u, "y": u + noise})  # TLS gives 1.6 for this slope.
    assert "default `noise_ratio`" in told(table, intercept="true")[1]
    assert "default" not in told(table, intercept="true", noise_ratio=1)[1]


def test_held_out_errors_are_those_of_unseen_rows(told):
    fits, _ = told(houses(M=2000), **ORDINARY)
    rms = {name: np.sqrt(e.mean()) for name, e in fits.held_out().items()}
    assert rms.pop("the mean alone") == pytest.approx(fits.data.b.std(), rel=0.01)
    assert_allclose(list(rms.values()), [5] * 3, rtol=0.05)
    values = np.random.default_rng(0).normal(size=(30, 60))
    fits, _ = told(
        pd.DataFrame(values).add_prefix("c").assign(y=values[::-1, 0]), lam=1e-3
    )
    assert (
        np.sqrt(fits.held_out()["sparse TLS"].mean()) > 0.8
    )  # It fits its own exactly.


def test_the_advice_names_only_what_the_chapter_takes(told):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.standard_normal((60, 3)), columns=["u", "v", "w"])
    table["y"] = table.u + table.v + 0.01 * rng.standard_normal(60)

    _, said = told(table.reset_index(), warned=True, noise_ratio=0)
    assert "name it with -p exclude" in said.replace("\\", "")
    _, said = told(table.assign(u=1e-11 * table.u), warned=True, noise_ratio=0)
    assert "Put the columns in like units" in said and "penalty" not in said
    assert "pass -p intercept true" in said.replace("\\", "")
    identity = pd.DataFrame(np.eye(60)).add_prefix("c").assign(y=table.y)
    _, said = told(identity, warned=True, noise_ratio=0, intervals="false")
    assert "top edge of the grid" in said and "identity" not in said


def test_a_name_with_a_comma_goes_in_a_list(given):
    values = given("y\n1", exclude='["T, °C"]', variance='["a, b=0.01"]')
    assert (values["exclude"], values["variance"]) == (["T, °C"], {"a, b": 0.01})
