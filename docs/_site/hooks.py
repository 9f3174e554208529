"""MkDocs hooks. Formulae become MathML as the site is built, so browsers need no script."""

from __future__ import annotations

import html
import re

from latex2mathml.converter import convert

_FORMULA = re.compile(r'<(span|div) class="arithmatex">\s*\\[(\[](.*?)\\[)\]]\s*</\1>', re.DOTALL)
_STYLE = """<style>
math { font-size: 1.1em }
.arithmatex math { margin: 0.6em 0 }
.md-grid { max-width: 70rem }
.md-typeset pre > code { white-space: pre-wrap }
.md-typeset td code { word-break: normal }
</style>"""


def _as_mathml(match: re.Match[str]) -> str:
    latex, apart = html.unescape(match[2]), match[1] == "div"
    mathml = convert(latex, display="block" if apart else "inline")
    mathml = re.sub(r"<mo[^>]*>(?=&#x02016;)", '<mo stretchy="false">', mathml)  # a norm's bars
    if unknown := re.search(r"\\[a-zA-Z]+", mathml):
        raise ValueError(f"The site cannot render {unknown[0]}, in {latex}")
    return f'<div class="arithmatex">{mathml}</div>' if apart else mathml


def on_post_page(output: str, **_: object) -> str:
    return _FORMULA.sub(_as_mathml, output).replace("</head>", f"{_STYLE}</head>", 1)
