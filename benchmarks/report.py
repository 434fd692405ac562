"""Markdown tables, and their places in the manual."""


class Summary(str):
    """The part of a section's results that goes in the manual. The rest is only printed."""


def table(header, rows):
    first, *rest = (f"| {' | '.join(map(str, line))} |" for line in [header, *rows])
    return "\n".join([first, "|---" * len(header) + "|", *rest])


def judged(figure, target, form=".2f", at_least=False):
    """The figure as text, marked if it misses its target. It may have none."""
    text = f"{figure:{form}}"
    if target is None or (figure >= target if at_least else figure <= target):
        return text
    return f"**{text}, misses {target:{form}}**"


def with_results(page, name, results):
    """The page, with ``results`` between ``<!-- name -->`` and the next ``<!-- end -->``."""
    start, end = f"<!-- {name} -->", "<!-- end -->"
    before, rest = page.split(start)
    return f"{before}{start}\n\n{results}\n\n{rest[rest.index(end) :]}"
