import pandas as pd

from tests.panels import rmse, scattered, walks


def test_a_panel_is_filled_from_its_series_and_the_model_knows_its_groups(cli):
    truth = walks().round(3).assign(id=lambda frame: frame["id"].str[1:].str.zfill(3))
    (holed := scattered(truth, ["y", "sex"])).to_csv("in.csv", index=False)
    cli("impute", "in.csv", "-o", "out.csv", "--time", "t", "--groups", "id", "--save-model", "model.pkl")
    filled = pd.read_csv("out.csv", dtype={"id": str})
    assert rmse(filled, holed, truth, "y") < 0.35 and filled[["id", "sex"]].equals(truth[["id", "sex"]])
    last = truth.groupby("id").tail(1)
    last.assign(y=None, t=last["t"] + 0.01).to_csv("new.csv", index=False)
    cli("impute", "new.csv", "-o", "later.csv", "--model", "model.pkl")
    assert pd.read_csv("later.csv")["y"].corr(last["y"].reset_index(drop=True)) > 0.85


def test_compare_includes_interpolation(cli):
    walks(20).to_csv("in.csv", index=False)
    said = cli("compare", "in.csv", "--time", "t", "--groups", "id", "--method", "weighted_ice", "--repeats", "1")
    assert "interpolation" in said and "failed" not in said
