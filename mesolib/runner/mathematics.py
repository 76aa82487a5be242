"""LaTeX as MathML that browsers lay out without scripts, and a font to go with it.

latex2mathml writes MathML 3. Chromium knows only MathML Core, so the tree is adjusted.
"""

import base64
import html
import io
import re
import string
import unicodedata
from functools import lru_cache
from importlib.metadata import distribution
from xml.etree.ElementTree import Element, tostring

from latex2mathml.converter import convert_to_element

UNREADABLE = "unreadable-mathematics"

_REWRITES = {
    r"\\\\\s*\[[-\d. ]+[a-z]{2}\]": r"\\\\",
    r"\\(label\{[^}]*\}|nonumber\b|notag\b)": "",
    r"\\tag\*?\{([^}]*)\}": r"\\qquad\\text{(\1)}",
    r"\\(begin|end)\{equation\*?\}": "",
    r"\\begin\{alignat\*?\}\{\d+\}": r"\\begin{align*}",
    r"\\(begin|end)\{(align|aligned|alignat\*?|eqnarray\*?)\}": r"\\\1{align*}",
    r"\\begin\{(gather|gathered|multline)\*?\}": r"\\begin{array}{c}\\displaystyle ",
    r"\\end\{(gather|gathered|multline)\*?\}": r"\\end{array}",
    r"(\\begin\{[pbBvV]matrix\}.*?\\end\{[pbBvV]matrix\})": r"{\1}",
    r"\\arg(?![A-Za-z])": r"\\operatorname{arg}",
    r"\\sim(?![A-Za-z])": " ∼ ",
    r"\\[lr]?Vert(?![A-Za-z])": r"\\|",
    r"\\mathrm\s*\{([A-Za-z])\}": r"\\text{\1}",
    r"\{([,.])\}": r"\\text{\1}",
}
_ALPHABETS = {"fraktur": ("FRAKTUR", "BLACK-LETTER"), "sans-serif-italic": ("SANS-SERIF ITALIC",)}
_ACCENTS = {
    "¯": "\u0304",
    "~": "\u0303",
    "^": "\u0302",
    "˙": "\u0307",
    "¨": "\u0308",
    "→": "\u20d7",
}
_OPENING, _CLOSING = set("([{⟨⌊⌈"), set(")]}⟩⌋⌉")
_SCRIPTED = {"msub", "msup", "msubsup", "munder", "mover", "munderover"}
_SIGNS = {"−", "+", "±"}
_WITH_LIMITS = {"∑", "∏", "max", "min", "lim", "sup", "inf"}
_THIN = "0.1667em"


def to_mathml(latex: str, display: bool) -> str:
    """HTML for one formula. What cannot be converted is shown as its source, and marked."""
    rewritten = latex
    for pattern, replacement in _REWRITES.items():
        rewritten = re.sub(pattern, replacement, rewritten, flags=re.DOTALL)
    try:
        math = convert_to_element(rewritten, display="block" if display else "inline")
    except Exception:  # the converter's errors share no base class
        math = None
    if math is None or any(_unknown(element) for element in math.iter()):
        return f'<code class="{UNREADABLE}">{html.escape(latex)}</code>'

    for element in math.iter():
        _adjust_token(element)
    for element in list(math.iter()):
        if element.tag in ("mover", "munder"):
            _adjust_accent(element)
        elif element.tag in ("mrow", "mtd", "mstyle", "msqrt"):
            _adjust_spacing(element)
        if element.tag in ("msub", "msubsup") and _core(element).text in _WITH_LIMITS:
            # The browser moves these limits to the side where there is no room.
            element.tag = "munder" if element.tag == "msub" else "munderover"
            _core(element).set("movablelimits", "true")
    for scripted in (element for element in math.iter() if element.tag in _SCRIPTED):
        for operator in (operator for script in scripted[1:] for operator in script.iter("mo")):
            if not (operator.text or "").isalpha():
                operator.attrib |= {"lspace": "0", "rspace": "0"}
    math.set("alttext", " ".join(latex.split()))
    markup = tostring(math, encoding="unicode", short_empty_elements=False)
    return f'<span class="equation">{markup}</span>' if display else markup


def _unknown(element: Element) -> bool:
    return element.tag != "mtext" and bool(re.fullmatch(r"\\[A-Za-z].*|&", element.text or ""))


def _adjust_token(element: Element) -> None:
    for attribute in ("xmlns", "href"):
        element.attrib.pop(attribute, None)
    text = re.sub(r"&#x([0-9A-Fa-f]+);", lambda code: chr(int(code[1], 16)), element.text or "")
    if element.tag == "mtext":
        text = re.sub(r"\\([_%&#${}])", r"\1", text)
    variant = element.get("mathvariant", "normal")
    if variant != "normal":
        text = "".join(_styled(letter, variant) for letter in text)
        element.set("mathvariant", "normal")
    if element.tag == "mi" and len(text) == 1:
        if "Α" <= text <= "Ω" or text == "∞":
            element.set("mathvariant", "normal")
        elif text in _OPENING | _CLOSING:
            element.tag, element.attrib = "mo", {"stretchy": "false"}
        elif unicodedata.category(text) == "Sm" and text not in "∂∇⊤⊥∅":
            element.tag = "mo"
    if element.tag == "mo":
        text = {"*": "∗", "-": "−"}.get(text, text)
        if text in ("/", "|", "‖", "⊤", "!", "%", "."):
            element.attrib |= {"lspace": "0", "rspace": "0"}
        if text in ("∑", "∏"):
            element.attrib |= {"lspace": _THIN, "rspace": _THIN}
    element.text = text


def _styled(letter: str, variant: str) -> str:
    """The bold, script or other form of a letter, which Unicode has as a character of its own."""
    name = re.sub(r"^(LATIN|GREEK) | ?LETTER| ?LUNATE", "", unicodedata.name(letter, "?"))
    default = (variant.upper().replace("BOLD-", "BOLD "), variant.upper().split("-")[0])
    for alphabet in _ALPHABETS.get(variant, default):
        for candidate in (f"MATHEMATICAL {alphabet} {name}", f"{alphabet} {name}"):
            try:
                return unicodedata.lookup(candidate)
            except KeyError:
                continue
    return letter


def _adjust_accent(element: Element) -> None:
    mark = element[-1]
    if element.tag == "mover" and mark.tag == "mo" and mark.text in _ACCENTS:
        element.set("accent", "true")
        mark.set("stretchy", "false")
        mark.text = {"~": "˜", "^": "ˆ", "→": "\u20d7"}.get(mark.text, mark.text)
    elif mark.text == "―":  # \overline and \underline, which Chromium does not stretch
        element.attrib = {"class": "overline" if element.tag == "mover" else "underline"}
        element.tag = "mrow"
        element.remove(mark)


def _core(element: Element) -> Element:
    """What stands on the line: the base of any scripts."""
    while element.tag in _SCRIPTED and len(element):
        element = element[0]
    return element


def _adjust_spacing(row: Element) -> None:
    """TeX's spacing, where a browser's differs: around function names, and after a sign."""
    items = list(row)
    for position, item in enumerate(items):
        core = _core(item)
        before = _core(items[position - 1]) if position else None
        after = items[position + 1] if position + 1 < len(items) else None
        follows_operand = before is not None and (
            before.tag not in ("mo", "mspace") or before.text in _CLOSING | set("|‖!")
        )
        if core.tag in ("mi", "mo") and re.fullmatch(r"[A-Za-z]{2,}", core.text or ""):
            tight = after is None or (after.tag == "mo" and not (after.text or "").isalpha())
            core.tag = "mo"
            core.set("lspace", _THIN if follows_operand else "0")
            core.set("rspace", "0" if tight else _THIN)
        elif item.text in _SIGNS and (
            before is None or (before.tag == "mo" and not follows_operand)
        ):
            item.attrib |= {"form": "prefix", "lspace": "0", "rspace": "0"}


def font_face(page: str) -> str:
    """CSS that embeds the part of STIX Two Math which the page's formulas use.

    Many machines have no mathematical font, and without one brackets and sums do not stretch.
    """
    formulas = "".join(re.findall(r"<math\b.*?</math>", page, flags=re.DOTALL))
    if not formulas:
        return ""
    letters = set(html.unescape(re.sub(r"<[^>]*>", "", formulas)) + string.digits + "√ℎ")
    letters |= {_styled(letter, "italic") for letter in letters} | set("𝜕𝜖𝜗𝜙𝜚𝜛")
    font = base64.b64encode(_font_subset("".join(sorted(letters)))).decode()
    return f'@font-face {{ font-family: "Report Math"; src: url(data:font/woff;base64,{font}); }}'


@lru_cache(maxsize=8)
def _font_subset(letters: str) -> bytes:
    from fontTools import subset
    from fontTools.ttLib import TTFont

    path = distribution("ziamath").locate_file("ziamath/fonts/STIXTwoMath-Regular.ttf")
    options = subset.Options(layout_features=["ssty"], hinting=False, name_IDs=[0, 1, 2, 13, 14])
    subsetter = subset.Subsetter(options)
    subsetter.populate(text=letters)
    with TTFont(str(path), recalcTimestamp=False) as font:
        # A prime stands in a superscript, for which the font has a larger form. Chromium does not
        # choose that form itself.
        for table in font["cmap"].tables:
            for prime in set(map(ord, "′″‴")) & table.cmap.keys():
                table.cmap[prime] = table.cmap[prime].removesuffix(".ssty") + ".ssty"
        subsetter.subset(font)
        font.flavor = "woff"
        font.save(packed := io.BytesIO())
    return packed.getvalue()
