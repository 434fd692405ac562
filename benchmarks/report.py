"""Markdown tables, and the chart."""

from html import escape


def table(header, rows):
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(f"| {' | '.join(map(str, line))} |" for line in lines)


def judged(figure, target, form=".2f"):
    """The figure as text, marked if it is over its target. It may have none."""
    text = f"{figure:{form}}"
    if target is None or figure <= target:
        return text
    return f"**{text}, misses {target:{form}}**"


def with_results(page, name, results):
    """The page, with ``results`` between ``<!-- name -->`` and the next ``<!-- end -->``."""
    start, end = f"<!-- {name} -->", "<!-- end -->"
    before, rest = page.split(start)
    return f"{before}{start}\n\n{results}\n\n{rest[rest.index(end) :]}"


def chart(title, groups):
    """An SVG of ``{heading: [(label, microseconds, is ours)]}``."""
    scale = 440 / max(value for bars in groups.values() for _, value, _ in bars)
    parts, y = [f'<text x="16" y="28" font-size="16" font-weight="600">{escape(title)}</text>'], 36
    for heading, bars in groups.items():
        y += 26
        parts.append(f'<text x="16" y="{y}" font-weight="600">{escape(heading)}</text>')
        for label, value, ours in bars:
            y += 21
            width, fill = max(value * scale, 1), "#2f6b4f" if ours else "#b8b3a8"
            parts += [
                f'<text x="150" y="{y}" text-anchor="end">{escape(label)}</text>',
                f'<rect x="160" y="{y - 13}" width="{width:.0f}" height="16" fill="{fill}"/>',
                f'<text x="{166 + width:.0f}" y="{y}">{value:.0f} µs</text>',
            ]
    size = f'width="680" height="{y + 20}"'
    opening = (
        f'<svg xmlns="http://www.w3.org/2000/svg" {size} font-family="sans-serif" font-size="13">'
    )
    return "\n".join([opening, f'<rect {size} fill="white"/>', *parts, "</svg>\n"])
