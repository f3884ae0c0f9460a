import base64
import io
import pickle
import re
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest

from tests.tables import mixed, numbers, shifted


def test_the_plot_shows_the_fits_own_figures_after_saving(ice):
    holed = shifted()[1]
    imputer = pickle.loads(pickle.dumps(ice().fit(holed)))
    row, axes = imputer.diagnostics().loc["y"], {axis.get_title(): axis for axis in imputer.plot("y").axes}
    assert len(axes) == 5 and axes["Balance"].get_yticklabels()[0].get_text() == "x"
    before, after = (points.get_offsets()[0, 0] for points in axes["Balance"].collections[1:])
    assert (before, after) == (row["smd_before"], row["smd_after"])
    assert 1 - axes["Risk against gamma"].lines[0].get_ydata().min() == pytest.approx(row["gain"])
    assert len(axes["Convergence"].lines[0].get_xdata()) == imputer.n_iter_
    fills = imputer.transform(holed)["y"][holed["y"].isna()]
    for patch, values in zip(axes["Observed and filled values"].patches, [holed["y"], fills], strict=True):
        shares, edges, _ = patch.get_data()
        assert shares @ (edges[1:] + edges[:-1]) / 2 == pytest.approx(values.mean(), abs=0.05)


@pytest.mark.parametrize("published", [False, True])
def test_the_risk_curve_is_that_of_the_last_choice(ice, published):
    imputer = ice(as_published=published, tol=0, max_iter=4).fit(
        numbers(400).assign(a=shifted(400)[1]["y"], c=shifted(400)[1]["x"])
    )
    row, (gammas, risks) = imputer.diagnostics().loc["a"], imputer.plot("a").axes[2].lines[0].get_data()
    assert row["gamma"] == gammas[risks.argmin()] > 0 and row["gain"] == pytest.approx(1 - risks.min())


def test_the_report_leads_with_the_quality_of_the_fills(ice, tmp_path):
    holed = numbers(600).assign(noise=np.where(np.arange(600) % 3, np.random.default_rng(5).normal(size=600), np.nan))
    imputer = ice().fit(holed)
    first = imputer.report(tmp_path / "report.html").read_text().split("<h2>")[1]
    rows = {row[0]: row[1:] for line in first.split("<tr")[2:] if (row := re.findall(r"<td[^>]*>(.*?)</td>", line))}
    assert rows["noise"][2] == "no better than the mean" and "% less than the mean" in rows["b"][2]
    assert float(rows["b"][0]) == pytest.approx(imputer.diagnostics()["error"]["b"], rel=0.005)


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
