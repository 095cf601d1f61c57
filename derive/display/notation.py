"""How the parts of a formula are written in text, in LaTeX and in MathML. Nothing here needs SymPy."""

import html
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

from derive.display import escape
from derive.display.escape import GREEK, SUBSCRIPTS, SUPERSCRIPTS

# Marks a place where a long formula may go on to the next line. Escaped text never holds it.
BREAK = "\0"

_GREEK_WORD = "|".join(sorted(GREEK, key=len, reverse=True))
_NAME = re.compile(r"([A-Za-z]+?)(bar|hat)?(?:_?(\d+(?:_\d+)*)|_([A-Za-z0-9]+(?:_[A-Za-z0-9]+)*))?")
_MARGIN = re.compile(r"(\d+|plus)(_\d+|_plus)+")
_NUMERIC_INDEX = re.compile(r"[0-9,+]+")
_ACCENTS = {"bar": "\u0304", "hat": "\u0302"}


@dataclass(frozen=True)
class Name:
    """A symbol taken apart. `sigma2_A` has the stem σ, the index A and the power 2."""

    stem: str
    index: str = ""
    accent: str = ""
    power: int = 1

    @classmethod
    def of(cls, name: str) -> "Name":
        if variance := re.fullmatch("sigma(hat)?2_(.*)", name, re.DOTALL):
            return cls("σ", variance[2].replace("_", ":"), variance[1] or "", 2)
        match = _NAME.fullmatch(name)
        if not match:
            return cls(name)
        stem, accent, digits, words = match.groups("")
        if _MARGIN.fullmatch(words):
            indices = words.replace("plus", "+").split("_")
            digits, words = ("_" if max(map(len, indices)) > 1 else "").join(indices), ""
        if re.fullmatch(f"(?:{_GREEK_WORD})+", stem):
            stem = re.sub(_GREEK_WORD, lambda word: GREEK[word[0]], stem)
            stem = f"({stem})" if len(stem) > 1 else stem
        return cls(stem, digits.replace("_", ",") or _words(words), accent)

    @classmethod
    def written(cls, stem: str, index: str) -> "Name":
        """From a stem in Unicode, such as σ̂²."""
        letters = stem.removesuffix("²")
        accent = next((accent for accent, mark in _ACCENTS.items() if letters.endswith(mark)), "")
        return cls(letters[:-1] if accent else letters, index, accent, 1 if letters == stem else 2)


def _words(words: str) -> str:
    """`sire_ration_1_2` is sire:ration(1,2)."""
    levelled = re.sub(r"(_\d+)+$", lambda levels: f"({levels[0][1:].replace('_', ',')})", words)
    return levelled.replace("_", ":")


Range = tuple[str, str, str]


class Text:
    """Unicode on one line: (7·Σ₁ + 4·Σ₂)/48."""

    stacks = False
    plus, minus, negative, times, slash, comma, dot = " + ", " − ", "−", "·", "/", ", ", "."

    def relation(self, sign: str) -> str:
        return f" {sign} "

    def name(self, name: Name) -> str:
        stem, index = escape.visible(name.stem) + _ACCENTS.get(name.accent, ""), escape.visible(name.index)
        stem = stem.replace("y\u0304", "ȳ")
        if _NUMERIC_INDEX.fullmatch(index):
            return self._raised(stem + "".join(SUBSCRIPTS.get(c, c) for c in index), name.power)
        return self._raised(stem, name.power) + (f"_{index}" if index else "")

    def _raised(self, base: str, power: int) -> str:
        return base if power == 1 else self.power(base, str(power))

    def indexed(self, name: Name, indices: Sequence[str]) -> str:
        if not name.index and all(len(index) == 1 for index in indices):
            return self.name(replace(name, index="".join(indices)))
        return f"{self.name(name)}[{','.join(indices)}]"

    def number(self, digits: str) -> str:
        return digits

    def product(self, factors: Sequence[str]) -> str:
        joined = factors[0]
        for last, factor in pairwise(factors):
            are_groups = last.startswith("(") and last.endswith(")") and factor.startswith("(")
            joined += ("" if are_groups else self.times) + factor
        return joined

    def group(self, inner: str) -> str:
        return f"({inner})"

    def fraction(self, above: str, below: str) -> str:
        return above + self.slash + below

    def power(self, base: str, exponent: str) -> str:
        digits = exponent.replace("−", "-")
        return base + (
            "".join(SUPERSCRIPTS[c] for c in digits) if re.fullmatch("-?[0-9]+", digits) else f"^({exponent})"
        )

    def sum(self, ranges: Sequence[Range], body: str) -> str:
        limits = ", ".join(f"{index}={low}..{high}".replace(" ", "") for index, low, high in ranges)
        return f"Σ({limits}) {body}"

    def whole_sum(self, indices: Sequence[str], body: str) -> str:
        return f"Σ_{''.join(indices)} {body}"

    def indicator(self, condition: str) -> str:
        return f"[{condition}]"

    def generalised_inverse(self, matrix: str) -> str:
        return f"{matrix}⁻"

    def verbatim(self, text: str) -> str:
        return escape.visible(text)


class Latex(Text):
    """For pdflatex with amsmath, and for MathJax."""

    stacks = True
    plus, minus, negative, times, slash, dot = " + ", " - ", "-", " ", " / ", r"\cdot "

    def relation(self, sign: str) -> str:
        return f" {escape.latex_math(sign)[1:-1]} "

    def name(self, name: Name) -> str:
        written = self._word(name.stem)
        if name.accent:
            written = f"\\{name.accent}{{{written}}}"
        if name.power != 1:
            written += f"^{{{name.power}}}"
        return written + (f"_{{{self._index(name.index)}}}" if name.index else "")

    def _index(self, index: str) -> str:
        written = escape.latex_math(index)
        return written if _NUMERIC_INDEX.fullmatch(index) else f"\\mathrm{{{written}}}"

    def _word(self, word: str) -> str:
        written = escape.latex_math(word)
        if len(word) == 1:
            return written[1:-1] if word in GREEK.values() else written
        return f"\\mathrm{{{written}}}"

    def indexed(self, name: Name, indices: Sequence[str]) -> str:
        base = f"{{{self.name(name)}}}" if name.index else self.name(name)
        are_short = all(len(index) == 1 or index == self.dot for index in indices)
        return f"{base}_{{{('' if are_short else ',').join(indices).rstrip()}}}"

    def number(self, digits: str) -> str:
        mantissa, _, exponent = digits.replace("…", r"\ldots{}").partition("e")
        return f"{mantissa} \\times 10^{{{int(exponent)}}}" if exponent else mantissa

    def product(self, factors: Sequence[str]) -> str:
        joined = factors[0]
        for factor in factors[1:]:
            # Side by side, two words would read as one.
            joined += (r"\thinspace " if factor.startswith(r"\mathrm") else self.times) + factor
        return joined

    def group(self, inner: str) -> str:
        if r"\frac" not in inner and r"\sum" not in inner:
            return f"({inner})"
        return f"\\biggl({inner}\\biggr)" if BREAK in inner else f"\\left({inner}\\right)"

    def fraction(self, above: str, below: str) -> str:
        return f"\\frac{{{above}}}{{{below}}}"

    def power(self, base: str, exponent: str) -> str:
        return f"{base}^{{{exponent}}}"

    def sum(self, ranges: Sequence[Range], body: str) -> str:
        return "".join(f"\\sum_{{{index}={low}}}^{{{high}}} " for index, low, high in ranges) + body

    def whole_sum(self, indices: Sequence[str], body: str) -> str:
        return f"\\sum_{{{','.join(indices)}}} {body}"

    def generalised_inverse(self, matrix: str) -> str:
        return f"{matrix}^{{-}}"

    def verbatim(self, text: str) -> str:
        return self._word(text)


def _operator(sign: str, attributes: str = ' form="infix"') -> str:
    return f"<mo{attributes}>{sign}</mo>"


def _row(*elements: str) -> str:
    return "".join(f"<mrow>{element}</mrow>" for element in elements)


class MathMl(Text):
    """What browsers typeset by themselves, with no script and no network."""

    stacks = True
    plus, minus, slash, comma = map(_operator, "+−/,")
    dot = '<mo lspace="0" rspace="0">·</mo>'
    negative, times = _operator("−", ' form="prefix"'), '<mspace width="0.15em"></mspace>'

    def relation(self, sign: str) -> str:
        return _operator(html.escape(sign))

    def name(self, name: Name) -> str:
        written = self.verbatim(name.stem)
        if name.accent:
            mark = _operator("¯" if name.accent == "bar" else "^", ' stretchy="false"')
            # Set as an accent, the bar touches its letter in Chromium, and cannot be seen.
            written = f'<mover accent="{"false" if name.accent == "bar" else "true"}">{written}{mark}</mover>'
        index, power = f"<mtext>{html.escape(escape.visible(name.index))}</mtext>", self.number(str(name.power))
        if name.power == 1:
            return f"<msub>{written}{index}</msub>" if name.index else written
        return f"<msubsup>{written}{index}{power}</msubsup>" if name.index else self.power(written, power)

    def indexed(self, name: Name, indices: Sequence[str]) -> str:
        are_short = all(len(re.sub("<.*?>", "", index)) == 1 for index in indices)
        return f"<msub>{_row(self.name(name), ('' if are_short else self.comma).join(indices))}</msub>"

    def number(self, digits: str) -> str:
        return f"<mn>{digits}</mn>"

    def product(self, factors: Sequence[str]) -> str:
        return self.times.join(factors)

    def group(self, inner: str) -> str:
        if BREAK not in inner and ("<mfrac>" in inner or "∑" in inner):
            return _row(_operator("(", "") + inner + _operator(")", ""))
        return _operator("(", ' stretchy="false"') + inner + _operator(")", ' stretchy="false"')

    def fraction(self, above: str, below: str) -> str:
        return f"<mfrac>{_row(above, below)}</mfrac>"

    def power(self, base: str, exponent: str) -> str:
        return f"<msup>{_row(base.replace(BREAK, ''), exponent)}</msup>"

    def sum(self, ranges: Sequence[Range], body: str) -> str:
        limits = (_row(index + _operator("=") + low, high) for index, low, high in ranges)
        return "".join(f"<munderover><mo>∑</mo>{limit}</munderover>" for limit in limits) + body

    def whole_sum(self, indices: Sequence[str], body: str) -> str:
        return f"<munder><mo>∑</mo>{_row(self.comma.join(indices))}</munder>{body}"

    def indicator(self, condition: str) -> str:
        return _operator("[", ' stretchy="false"') + condition + _operator("]", ' stretchy="false"')

    def generalised_inverse(self, matrix: str) -> str:
        return self.power(matrix, _operator("−", ""))

    def verbatim(self, text: str) -> str:
        upright = ' mathvariant="normal"' if text == "Σ" else ""
        return f"<mi{upright}>{html.escape(escape.visible(text))}</mi>"
