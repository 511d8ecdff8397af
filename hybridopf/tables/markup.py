"""The plain text of a cell that is written in LaTeX, Markdown or HTML."""

import html
import re
import unicodedata

_SYMBOLS = {
    "sum": "∑", "Sigma": "∑", "lambda": "λ", "Delta": "Δ", "delta": "δ", "theta": "θ", "times": "×", "cdot": "×",
    "pm": "±", "dagger": "†", "dag": "†", "ddagger": "‡", "ddag": "‡", "ast": "*", "star": "*", "min": "min",
    "max": "max", "textdollar": "＄", "euro": "€", "textendash": "–", "textemdash": "—", "textminus": "-",
    "percent": "%", "mega": "M", "kilo": "k", "watt": "W", "per": "/", "hour": "h", "alpha": "α", "phi": "φ",
    "epsilon": "ε", "varepsilon": "ε", "sigma": "σ", "mu": "μ", "omega": "ω", "infty": "inf",
}  # fmt: skip
_ARGUMENT = r"\{(?:[^{}]|\{[^{}]*\})*\}"
_FOOTNOTE = re.compile(
    rf"\\(?:footnote|tablefootnote|tnote|textsuperscript)\s*{_ARGUMENT}|\\footnotemark(?:\[\d+\])?"
    r"|<sup>[^<]{0,9}</sup>|\[\^\w+\]"
)
_NOT_SHOWN = re.compile(
    rf"\\(?:(?:cell|row|text)?color|cite[pt]?|label|ref|[hv]space\*?|[hv]?phantom)(?:\[[^\]]*\])?\s*{_ARGUMENT}"
    r"|(?<=\\makecell)\[\w+\]|(?<=\\shortstack)\[\w+\]|</?(?:b|i|u|em|strong|sub|span)>|`"
)
_DOLLAR = re.compile(r"\\\$|\$(?=\s*/\s*(?:h|[Mk]Wh|year|day))|(?<=[(\[])\$(?=[)\]])")
_MISREAD_DASH = re.compile("â€“|¨C")  # from UTF-8 or GBK, decoded as Windows-1252
_SUPERSCRIPTS = "¹²³⁰⁴-⁹ʰ-ʸˡ-ˣᴬ-ᵡᶜᶠⁱⁿªº"
FOOTNOTE_MARK = rf"[*∗⁎★†‡§¶{_SUPERSCRIPTS}]+|\^(?:[a-z](?![a-z])|\d(?!\d)|[*∗†‡]+)"


def plain(text: str) -> str:
    """Remove the markup and keep the words. A footnote becomes an asterisk."""
    if not re.search(r"[\\${<&`\[~\xa0\xad\u200b-\u200f\ufeff]|\*\*|__", text):
        return text
    text = re.sub("[\xad\u200b-\u200f\ufeff]", "", html.unescape(text))
    text = re.sub(r"^(\*\*|__)(.+)\1", r"\2", text)
    text = re.sub(r"10<sup>([-−+]?\d+)</sup>", r"10^\1", text)
    text = _NOT_SHOWN.sub("", _FOOTNOTE.sub("*", text))
    text = _DOLLAR.sub("＄", text)  # set apart from the signs around mathematics
    if text.count("$") % 2 == 0:
        text = text.replace("$", "")
    text = re.sub(r"\\[()\[\]!]", "", text)
    text = re.sub(r"\\[\\,;: ]|~|\xa0|<br ?/?>", " ", text)
    text = re.sub(r"\\([A-Za-z]+) ?", lambda command: _SYMBOLS.get(command[1], ""), text)
    text = re.sub(r"[{}\\]", "", text).replace("＄", "$")
    return " ".join(text.split())


def without_footnotes(text: str) -> str:
    """Plain text without footnote marks, and with ligatures and subscripts as ordinary letters."""
    text = plain(_MISREAD_DASH.sub("–", text))
    return unicodedata.normalize("NFKC", re.sub(FOOTNOTE_MARK, " ", text)).strip()
