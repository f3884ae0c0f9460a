"""A text, as the command reads it."""

import io

from hyperimpute_weighted.files import text
from hyperimpute_weighted.files.options import Reading


def opened(content, **options):
    return text.read(io.BytesIO(content.encode()), Reading(**options))
