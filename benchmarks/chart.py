"""The chart: a grid of small bar charts, as SVG."""

from html import escape

_OURS, _THEIRS = "#2f6b4f", "#b8b3a8"
_LABELS, _PANEL, _LINE = 190, 300, 20


def chart(title, columns, groups):
    """``groups`` is ``{heading: [(label, is ours, microseconds for each column)]}``.

    Each group has its own scale in each column, so that a slow store does not flatten the others.
    """
    parts = [_text(16, 28, title, 'font-size="16" font-weight="600"')]
    lefts = [_LABELS + _PANEL * number for number in range(len(columns))]
    parts += [
        _text(left, 58, name, 'font-size="14" font-weight="600"')
        for left, name in zip(lefts, columns, strict=True)
    ]
    width, y = _LABELS + _PANEL * len(columns), 56
    for heading, bars in groups.items():
        y += 30
        parts.append(f'<path d="M16 {y - 18}H{width - 16}" stroke="#e2dfd8"/>')
        parts.append(_text(16, y, heading, 'font-weight="600"'))
        longest = [max(*column, 1) for column in zip(*(bar[2] for bar in bars), strict=True)]
        for label, ours, values in bars:
            y += _LINE
            parts.append(_text(_LABELS - 10, y, label, 'text-anchor="end"'))
            for left, value, most in zip(lefts, values, longest, strict=True):
                length = max(round(value / most * (_PANEL - 90)), 1)
                box = f'x="{left}" y="{y - 12}" width="{length}" height="15"'
                parts.append(f'<rect {box} fill="{_OURS if ours else _THEIRS}"/>')
                parts.append(_text(left + length + 6, y, f"{value:,.0f} µs"))
    size = f'width="{width}" height="{y + 20}"'
    font = 'font-family="sans-serif" font-size="13"'
    opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {font}>'
    return "\n".join([opening, f'<rect {size} fill="white"/>', *parts, "</svg>\n"])


def _text(x, y, words, style=""):
    attributes = f'x="{x}" y="{y}" {style}'.strip()
    return f"<text {attributes}>{escape(words)}</text>"
