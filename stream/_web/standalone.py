"""A page as one file, with its styles, scripts and data inside, so that it can be mailed or archived."""

import html
import re
from pathlib import Path
from string import Template

import orjson

_WEB = Path(__file__).parent
_CHART_SCRIPTS = ("elements.js", "axes.js", "chart.js", "weather.js", "adjustment.js")
_IMPORT = re.compile(r"^import .*;\n", re.MULTILINE)


def standalone_page(folder: str, data: object, **texts: str) -> str:
    """`folder`/page.html in the frame of standalone.html, which takes `data` as JSON and `texts` escaped.

    The chart's scripts and the folder's page.js become one module, so their top-level names must differ.
    """
    page, chart = _WEB / folder, _WEB / "chart"
    return Template(_joined(_WEB / "standalone.html")).substitute(
        {name: html.escape(each) for name, each in texts.items()},
        body=_joined(page / "page.html"),
        # With no "<" in the data, no name can end its script element.
        data=orjson.dumps(data, option=orjson.OPT_SERIALIZE_NUMPY).decode().replace("<", "\\u003c"),
        style=_joined(chart / "chart.css", _WEB / "standalone.css"),
        script=_IMPORT.sub("", _joined(*(chart / name for name in _CHART_SCRIPTS), page / "page.js")),
    )


def _joined(*files: Path) -> str:
    return "\n".join(file.read_text("utf-8") for file in files)
