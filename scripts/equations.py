"""A MkDocs hook that turns the manual's TeX into MathML, which needs no script and no network."""

import html
import re

from latex2mathml.converter import convert
from mkdocs.exceptions import PluginError

MARKED = re.compile(r'<(span|div) class="arithmatex">\\[(\[](.*?)\\[)\]]</\1>', re.S)


def on_page_content(content, page, **_):
    def typeset(found):
        tag, tex = found[1], html.unescape(found[2]).strip()
        math = convert(tex, display="block" if tag == "div" else "inline")
        # The converter passes a command that it does not know through as text.
        if unknown := re.search(r"\\\w+", math):
            raise PluginError(f"{page.file.src_uri}: cannot typeset {unknown[0]} in {tex}")
        return f'<{tag} class="arithmatex">{math}</{tag}>'

    return MARKED.sub(typeset, content)
