"""HTML from the templates beside this module. Whatever comes from a table is escaped, and so stays text."""

import base64
import io
import warnings
from typing import Any

from jinja2 import Environment, PackageLoader
from matplotlib import rc_context
from matplotlib.figure import Figure


def rendered(template: str, **values: Any) -> str:
    """Return a template with these values."""
    environment = Environment(loader=PackageLoader(__package__, "templates"), autoescape=True)
    environment.filters["shown"] = lambda value, spec: "" if value != value else format(value, spec)
    environment.filters["embedded"] = embedded
    return environment.get_template(template).render(**values)


def embedded(figure: Figure) -> str:
    """As an image that cannot run a script, with its text left to the browser, which has fonts for any script."""
    with rc_context({"svg.fonttype": "none"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        figure.savefig(image := io.BytesIO(), format="svg", metadata={"Date": None})
    return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"
