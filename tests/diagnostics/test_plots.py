import base64
import io
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from tests.panels import scattered, sensors
from tests.tables import mixed, numbers, shifted

ALWAYS = ["Held-out values", "Observed and filled values"]


def panels(imputer, column):
    return {axis.get_title(): axis for axis in imputer.plot(column).axes}


def test_the_plot_shows_the_fits_own_figures_after_saving(ice):
    holed = shifted()[1]
    imputer = pickle.loads(pickle.dumps(ice().fit(holed)))
    row, axes = imputer.diagnostics().loc["y"], panels(imputer, "y")
    assert list(axes) == [*ALWAYS, "Balance", "Weights", "Risk against gamma"]
    assert axes["Balance"].get_yticklabels()[0].get_text() == "x"
    before, after = (points.get_offsets()[0, 0] for points in axes["Balance"].collections[1:])
    assert (before, after) == (row["smd_before"], row["smd_after"])
    assert 1 - axes["Risk against gamma"].lines[0].get_ydata().min() == pytest.approx(row["gain"])
    fills = imputer.transform(holed)["y"][holed["y"].isna()]
    for patch, values in zip(axes["Observed and filled values"].patches, [holed["y"], fills], strict=True):
        shares, edges, _ = patch.get_data()
        assert shares @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(values.mean(), abs=0.05)


@pytest.mark.parametrize("published", [False, True])
def test_the_risk_curve_is_that_of_the_last_choice(ice, published):
    imputer = ice(as_published=published, tol=0, max_iter=4).fit(
        numbers(400).assign(a=shifted(400)[1]["y"], c=shifted(400)[1]["x"])
    )
    row, axes = imputer.diagnostics().loc["a"], panels(imputer, "a")
    gammas, risks = axes["Risk against gamma"].lines[0].get_data()
    assert len(axes["Convergence"].lines[0].get_xdata()) == imputer.n_iter_
    assert row["gamma"] == gammas[risks.argmin()] > 0 and row["gain"] == pytest.approx(1 - risks.min())


def test_the_report_has_the_quality_of_the_fills(ice, tmp_path):
    holed = numbers(600).assign(noise=np.where(np.arange(600) % 3, np.random.default_rng(5).normal(size=600), np.nan))
    imputer = ice().fit(holed)
    first = imputer.report(tmp_path / "report.html").read_text().split("<h2>How good")[1].split("<h2>")[0]
    rows = {row[0]: row[1:] for line in first.split("<tr")[2:] if (row := re.findall(r"<td[^>]*>(.*?)</td>", line))}
    assert rows["noise"][2] == "no better than the mean" and "% less than the mean" in rows["b"][2]
    assert float(rows["b"][0]) == pytest.approx(imputer.diagnostics()["error"]["b"], rel=0.005)
    assert float(rows["b"][3]) == pytest.approx(imputer.diagnostics()["mae"]["b"], rel=0.005)
    assert rows["noise"][5] == "no better than the median"


def test_held_out_values_are_drawn_against_their_fills(ice):
    """The noise has an SD of 2 about a line, and a level is right with a probability of 0.8."""
    rng = np.random.default_rng(0)
    x = rng.normal(size=1500)
    frame = pd.DataFrame({"x": x, "y": 50 + 10 * x + 2 * rng.normal(size=1500), "z": rng.choice(["p", "q"], 1500)})
    frame["copy"] = (frame["z"] == "p") ^ (rng.random(1500) < 0.2)
    holed = scattered(frame, ["y", "z"])
    imputer = ice().fit(holed)
    fills, values = panels(imputer, "y")["Held-out values"].collections[0].get_offsets().T
    assert len(values) == 200 and np.abs(values[:, None] - holed["y"].dropna().to_numpy()).min(axis=1).max() < 1e-4
    assert np.std(values - fills) == pytest.approx(2, rel=0.15)
    shares = panels(imputer, "z")["Held-out values"].collections[0].get_array().reshape(2, 2)
    assert np.asarray(shares) == pytest.approx(np.array([[0.4, 0.1], [0.1, 0.4]]), abs=0.04)


def test_without_a_shift_nothing_is_shown_of_the_weights(ice, tmp_path):
    imputer = ice().fit(shifted(400, slope=0)[1])
    assert list(panels(imputer, "y")) == ALWAYS
    page = imputer.report(tmp_path / "report.html").read_text()
    assert page.count("<img") == 1 and not re.search("AUC|Gamma|Balance|Convergence|Outliers", page)


@pytest.mark.filterwarnings("ignore:Outliers")
def test_an_outlier_is_named_and_is_no_hole(ice, tmp_path):
    holed = numbers(300).set_axis([f"r{row}" for row in range(300)])
    holed.loc["r7", "c"] = 4321.0
    page = ice().fit(holed).report(tmp_path / "report.html").read_text()
    assert "<b>c</b> has 4321.0 in row &#39;r7&#39;" in page and re.search(r"of which 2\s+have holes", page)


@pytest.mark.filterwarnings("ignore:Outliers")
def test_the_excerpt_has_the_values_of_a_drawn_table(ice):
    holed, imputer = scattered(sensors(200), ["a"]), ice(time="at", strategy="sample")
    holed.loc[holed["a"].first_valid_index() + 50, "a"] = 1e5  # an outlier gets no fill
    filled = imputer.fit_transform(holed)
    np.testing.assert_allclose(imputer.plot("a").axes[0].lines[-1].get_ydata(), filled["a"][holed["a"].isna()])


def test_a_periodic_column_is_shown_as_itself(ice, tmp_path):
    rng = np.random.default_rng(0)
    truth = pd.DataFrame({"wind": (np.arange(900) + rng.laplace(0, 6, 900)) % 360, "t": np.arange(900)})
    holed = scattered(truth.assign(y=rng.normal(size=900)), ["wind", "y"], 0.3)
    imputer = ice(periodic={"wind": 360}, time="t")
    filled, holes = imputer.fit_transform(holed)["wind"], holed["wind"].isna()
    assert list(imputer.gamma_) == list(imputer.weights(holed)) == list(imputer.trace()["models"]) == ["wind", "y"]

    def distances(values):
        return np.abs((values - truth["wind"] + 180) % 360 - 180)[holes]

    row = imputer.diagnostics().loc["wind"]
    assert row["mae"] == pytest.approx(distances(filled).mean(), rel=0.15)
    assert row["baseline_mae"] == pytest.approx(distances(90).mean(), rel=0.15)
    axes = panels(imputer, "wind")
    times, fills = axes["A stretch of the series"].lines[-1].get_data()
    np.testing.assert_allclose(fills, filled[times.astype(int)], atol=1e-3)
    ends = np.array(axes["A stretch of the series"].collections[0].get_segments())[..., 1]
    low, high = (end["wind"][times.astype(int)] for end in imputer.intervals(holed))
    np.testing.assert_allclose(ends[:, 1] - ends[:, 0], (high - low) % 360, rtol=0.01)
    fills, values = axes["Held-out values"].collections[0].get_offsets().T
    assert np.ptp(fills) > 300 and np.abs(values - fills).mean() == pytest.approx(row["mae"], rel=0.2)
    page = imputer.report(tmp_path / "report.html").read_text()
    images = b"".join(map(base64.b64decode, re.findall(r'base64,([^"]+)', page)))
    assert page.count("<img") == 3 and b"wind" in images and b"(cos)" not in images and "(cos)" not in page


def test_only_a_filled_column_can_be_plotted(ice):
    for column in ("c", "nowhere"):
        with pytest.raises(ValueError, match=repr(column)):
            ice().fit(numbers()).plot(column)


@pytest.mark.filterwarnings("ignore:Holes were left")
def test_every_kind_of_column_is_in_the_report(ice, tmp_path):
    days = pd.Series(pd.to_timedelta(np.arange(150), unit="D")).mask(np.arange(150) % 9 == 0)
    holed = mixed()[["a", "c", "side"]].assign(when=pd.Timestamp("2020") + days, took=days, flat=days * 0, empty=np.nan)
    page = ice().fit(holed).report(tmp_path / "report.html").read_text()
    assert page.count("<img") == 6 and "left empty" in page
    assert not re.search(r'(src|href)="(?!data:|#)', page)
    assert [path.name for path in tmp_path.iterdir()] == ["report.html"]
    assert "<img" not in ice().fit(holed[["c"]]).report(tmp_path / "report.html").read_text()


def test_names_and_values_stay_text(ice, tmp_path):
    holed = mixed()[["a", "c", "side"]].replace({"side": {"high": r"$\oops$", "low": "<b>"}})
    imputer = ice().fit(holed.set_axis(["<script>x</script>", "$x$", r"$\frac$ 名"], axis=1))
    page = imputer.report(tmp_path / "report.html").read_text(encoding="utf-8")
    assert "<script" not in page and "&lt;script&gt;" in page
    images = [ElementTree.parse(io.BytesIO(base64.b64decode(data))) for data in re.findall(r'base64,([^"]+)', page)]
    texts = {node.text for image in images for node in image.iter("{http://www.w3.org/2000/svg}text")}
    assert {"<script>x</script>", "$x$", r"$\oops$", "<b>"} <= texts


def test_a_report_needs_a_folder_that_exists(ice, tmp_path):
    with pytest.raises(ValueError, match="path="):
        ice().fit(numbers()).report(tmp_path / "nowhere" / "report.html")
