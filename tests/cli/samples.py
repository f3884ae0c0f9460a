"""One small table, and the ways in which people save it."""

import gzip
import re

import numpy as np
import pandas as pd

_rng = np.random.default_rng(0)
_x = _rng.normal(size=40)
CLEAN = "size,price,town,day,code\n" + "".join(
    ",".join(
        "" if row % 8 == place + 1 and place else text
        for place, text in enumerate(
            [
                f"{x + 5:.2f}",
                f"{3000 + 900 * x + 50 * _rng.normal():.1f}",
                "Zürich" if x > 0 else "Besançon",
                f"{pd.Timestamp('2024-03-15') + pd.Timedelta(days=round(20 * x)):%Y-%m-%d}",
                f"{round(50 + 20 * x):03d}",
            ]
        )
    )
    + "\n"
    for row, x in enumerate(_x)
)


def _dates(form):
    return lambda text: re.sub(r"(\d{4})-(\d\d)-(\d\d)", lambda found: form(pd.Timestamp(found[0])), text)


def _marked(marker):
    return lambda text: re.sub(r"(?<=,)(?=[,\n])", marker, text)


def _german(text):
    return text.replace(",", ";").replace(".", ",")


# Each turns the clean file into another form. Applied to the clean output, it must give that form's output.
FORMS = {
    **{f"marker {marker}": _marked(marker) for marker in ["NA", "N/A", "#N/A", "NaN", "null", "?", "."]},
    **{name: lambda text, name=name: text.encode(name) for name in ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"]},
    "tabs": lambda text: text.replace(",", "\t"),
    "spaces": lambda text: _marked("?")(text).replace(",", "   "),
    "comma and space": lambda text: _marked("?")(text).replace(",", ", "),
    "gzip": lambda text: gzip.compress(text.encode()),
    "decimal commas": _german,
    "thousands": lambda text: re.sub(r",(\d)(\d{3}\.\d),", r',"\1,\2",', text),
    "thousands with points": lambda text: re.sub(r";(\d)(\d{3},\d);", r";\1.\2;", _german(text)),
    "currency": lambda text: re.sub(r",(\d+\.\d),", r",$\1,", text),
    "CRLF": lambda text: text.replace("\n", "\r\n"),
    "CR": lambda text: text.replace("\n", "\r"),
    "no last line end": str.rstrip,
    "quoted": lambda text: re.sub(r"[^,\n]+", r'"\g<0>"', text),
    "title": lambda text: "Homes, by town\n\n" + text,
    "padded title": lambda text: "Homes,,,,\n,,,,\n" + text,
    "Excel's hint": lambda text: "sep=;\n" + _german(text),
    "units": lambda text: text.replace("\n", "\nm2,CHF,,,\n", 1),
    "footnote": lambda text: text + "\nSource: a survey\n",
    "empty rows": lambda text: text.replace("\n", "\n,,,,\n\n", 5),
    "empty columns": lambda text: "".join(f",{line},,\n" for line in text.splitlines()),
    "day first": _dates(lambda day: f"{day:%d/%m/%Y}"),
    "dotted dates": _dates(lambda day: f"{day:%d.%m.%y}"),
    "unpadded dates": _dates(lambda day: f"{day.month}/{day.day}/{day.year}"),
    "month names": _dates(lambda day: f"{day:%d %b %Y}"),
    "SAS dates": _dates(lambda day: f"{day:%d%b%Y}".upper()),
    "compact dates": _dates(lambda day: f"{day:%Y%m%d}"),
    "unit": lambda text: re.sub(r"\n(\d\.\d\d),", r"\n\1 m2,", text),
    "comments": lambda text: '# a 5" nail, and; more\n' * 300 + text,
    "total": lambda text: text + ",123456.0,Total,,\n",
    "time zone": _dates(lambda day: f"{day:%Y-%m-%d}T00:00:00Z"),
}


def in_form(text, name):
    changed = FORMS[name](text)
    return changed.encode() if isinstance(changed, str) else changed
