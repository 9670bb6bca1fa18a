"""A drawing as SVG. Its text stays text, so the reader's own fonts show any script."""

import html

import numpy as np

from pdedsa._typing import Floats
from pdedsa.report.drawing.shapes import Box, Drawing, Markers, Outline, Text

_FONTS = "'Segoe UI', 'Helvetica Neue', Arial, 'Liberation Sans', 'DejaVu Sans', sans-serif"
_ANCHORS = {0: "", 0.5: ' text-anchor="middle"', 1: ' text-anchor="end"'}


def svg(drawing: Drawing) -> str:
    width, height, shapes = drawing
    boxes = dict.fromkeys(x.clip for x in shapes if isinstance(x, Outline) and x.clip)
    clips = {box: f"c{k}" for k, box in enumerate(boxes)}
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width:g}pt" height="{height:g}pt" '
        f'viewBox="0 0 {width:g} {height:g}" font-family="{_FONTS}" stroke-linejoin="round">',
        f'<rect width="{width:g}" height="{height:g}" fill="#fff"/>',
        *(
            f'<clipPath id="{name}"><rect x="{left:.1f}" y="{top:.1f}" '
            f'width="{right - left:.1f}" height="{bottom - top:.1f}"/></clipPath>'
            for (left, top, right, bottom), name in clips.items()
        ),
    ]
    for shape in shapes:
        if isinstance(shape, Outline):
            parts.append(_outline(shape, clips))
        else:
            parts.append(_markers(shape) if isinstance(shape, Markers) else _text(shape))
    return "\n".join([*parts, "</svg>\n"])


def _each(form: str, points: Floats) -> str:
    return (form * len(points)) % tuple(np.ravel(points).tolist())


def _outline(shape: Outline, clips: dict[Box, str]) -> str:
    path = "".join(f"M{_each('%.1f %.1f ', run)}{'' if shape.width else 'Z'}" for run in shape.runs)
    style = f'fill="{shape.color}"'
    if shape.width:
        style = f'fill="none" stroke="{shape.color}" stroke-width="{shape.width:g}"'
    if shape.dashes:
        style += f' stroke-dasharray="{" ".join(f"{x * shape.width:.2f}" for x in shape.dashes)}"'
    if shape.opacity < 1:
        style += f' {"stroke" if shape.width else "fill"}-opacity="{shape.opacity:.2f}"'
    if shape.clip:
        style += f' clip-path="url(#{clips[shape.clip]})"'
    return f'<path {style} d="{path}"/>'


def _markers(shape: Markers) -> str:
    r = round(shape.size / 2, 2)
    if shape.shape == "arrow":
        path = _each(f"M%.1f %.1fm0 {-r}l{r} {2 * r}h{-2 * r}Z", shape.points)
    else:
        half = f"a{r} {r} 0 1 0 "
        path = _each(f"M%.1f %.1fm{-r} 0{half}{2 * r} 0{half}{-2 * r} 0", shape.points)
    if shape.shape == "dot":
        return f'<path fill="{shape.color}" d="{path}"/>'
    return f'<path fill="#fff" stroke="{shape.color}" d="{path}"/>'


def _text(shape: Text) -> str:
    place = f'x="{shape.x:.1f}" y="{shape.y:.1f}"'
    if shape.upright:
        place = f'transform="translate({shape.x:.1f} {shape.y:.1f}) rotate(-90)"'
    style = f'font-size="{shape.size:g}" fill="{shape.color}"' + ' font-weight="bold"' * shape.bold
    return f"<text {place} {style}{_ANCHORS[shape.anchor]}>{html.escape(shape.text)}</text>"
