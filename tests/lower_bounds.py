"""The lower bounds that pyproject.toml declares. Run as a script, it prints them as constraints for pip."""

import re
from pathlib import Path


def lower_bounds():
    text = (Path(__file__).parents[1] / "pyproject.toml").read_text(encoding="utf-8")
    for_users = text[text.index("\ndependencies") : text.index("\nbenchmarks")]
    for_users += re.search(r'"polars>=.*', text)[0]  # users bring their own, and the tests need one
    return dict(re.findall(r'"([\w-]+)(?:\[.*?\])?>=([\d.]+)', for_users))


if __name__ == "__main__":
    print("\n".join(f"{name}=={version}" for name, version in lower_bounds().items()))
