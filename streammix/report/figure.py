"""One chart, and its forms as a file."""

import os
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import vl_convert

from streammix.errors import ConfigError
from streammix.results.export import replacing

_PNG_SCALE = 2


@dataclass(frozen=True)
class Figure:
    """A chart of the report. A notebook shows it as a picture."""

    name: str
    spec: dict[str, Any] = field(repr=False)
    """The chart as a Vega specification, with its data."""

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the figure as SVG or PNG, by the ending of the path."""
        path = Path(path)
        if path.suffix.lower() not in (".svg", ".png"):
            raise ConfigError(f"Cannot tell the format of {path}. End its name in .svg or .png.")
        svg = self._repr_svg_()
        png = path.suffix.lower() == ".png"
        content = vl_convert.svg_to_png(svg, scale=_PNG_SCALE) if png else svg.encode()
        with replacing(path) as file:
            file.write(content)

    def _repr_svg_(self) -> str:
        return vl_convert.vega_to_svg(self.spec, allowed_base_urls=[])
