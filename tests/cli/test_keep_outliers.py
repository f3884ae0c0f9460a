import numpy as np
import pandas as pd


def test_a_typo_steers_the_fills_only_with_keep_outliers(cli):
    x = np.linspace(150, 190, 60)
    frame = pd.DataFrame({"x": x, "y": (x - 100 + np.sin(x * 7)).round(2)})
    frame.loc[[10, 20], "y"] = [np.nan, 6400]
    frame.to_csv("in.csv", index=False)
    cli("impute", "in.csv", "-o", "auto.csv")
    cli("impute", "in.csv", "-o", "keep.csv", "--keep-outliers")
    auto, keep = pd.read_csv("auto.csv")["y"], pd.read_csv("keep.csv")["y"]
    assert auto[20] == keep[20] == 6400
    assert abs(auto[10] - (x[10] - 100)) < 1 and abs(keep[10] - (x[10] - 100)) > 20
