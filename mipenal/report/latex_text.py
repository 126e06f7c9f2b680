"""Any text as LaTeX that pdfLaTeX compiles without a further package."""

import itertools
import re
import unicodedata

_ASCII = {character: f"\\{character}" for character in "&%$#_{}"} | {
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': r"\texttt{\char34}",
    # After \\ or a rule, a bracket or star would be read as an argument.
    "[": "{[}",
    "]": "{]}",
    "*": "{*}",
    "-": "{-}",
    "`": r"\textasciigrave{}",
}


def _listed(pairs: str, form: str) -> dict[str, str]:
    """From words that each hold some characters, a colon and their LaTeX."""
    words = (word.split(":", 1) for word in pairs.split())
    return {character: form % code for characters, code in words for character in characters}


_MATHEMATICS = r"""
    ≤⩽≦:\le ≥⩾≧:\ge ≠:\ne ≈:\approx ≃:\simeq ≅:\cong ≡:\equiv ∼:\sim ∝:\propto ≪:\ll ≫:\gg ≮:\not< ≯:\not> ≰:\not\le
    ≱:\not\ge ≲:\stackrel{<}{_\sim} ≳:\stackrel{>}{_\sim} ≙:\hat{=} ≒:\doteq −:- ±:\pm ∓:\mp ×✕✖✗✘⨯:\times ÷:\div
    ·⋅∙:\cdot ∗:\ast ∘:\circ ∕⁄:/ ∶:\colon √✓✔:\surd ∞:\infty ∑:\Sigma ∏:\Pi ∫:\int ∂:\partial ∇:\nabla ∆:\Delta
    ∈:\in ∉:\notin ∩:\cap ∪:\cup ⊂:\subset ⊃:\supset ⊆:\subseteq ⊇:\supseteq ∅⌀:\emptyset ∧:\wedge ∨:\vee ¬:\neg
    ∀:\forall ∃:\exists ⊥:\perp ∥‖:\| ∣:| ∠:\angle ⊕:\oplus ⊖:\ominus ⊗:\otimes ′ʹ:' ″:'' ‴:''' ⟨〈:\langle ⟩〉:\rangle
    ⌈:\lceil ⌉:\rceil ⌊:\lfloor ⌋:\rfloor ⋯:\cdots ℓ:\ell →➔➜➝➡:\rightarrow ←⬅:\leftarrow ↑⬆:\uparrow ↓⬇:\downarrow
    ↔:\leftrightarrow ↕:\updownarrow ↗:\nearrow ↘:\searrow ↙:\swarrow ↖:\nwarrow ⇒:\Rightarrow ⇐:\Leftarrow ⇑:\Uparrow
    ⇓:\Downarrow ⇔:\Leftrightarrow ⟶:\longrightarrow ⟵:\longleftarrow ⟷:\longleftrightarrow ⟹:\Longrightarrow
    ↦:\mapsto ⇌⇄⇆:\rightleftharpoons ★☆⋆:\star ●:\bullet ○◦:\circ △▲:\bigtriangleup ▽▼:\bigtriangledown ◇◆◊:\diamond
    ▶►▷:\triangleright ◀◄◁:\triangleleft α:\alpha β:\beta γ:\gamma δ:\delta ε:\varepsilon ϵ:\epsilon ζ:\zeta η:\eta
    θ:\theta ϑ:\vartheta ι:\iota κ:\kappa λ:\lambda μµ:\mu ν:\nu ξ:\xi ο:o π:\pi ρ:\rho σ:\sigma ς:\varsigma τ:\tau
    υ:\upsilon φ:\varphi ϕ:\phi χ:\chi ψ:\psi ω:\omega Γ:\Gamma Δ:\Delta Θ:\Theta Λ:\Lambda Ξ:\Xi Π:\Pi Σ:\Sigma
    Υ:\Upsilon Φ:\Phi Ψ:\Psi Ω:\Omega
"""
_TEXT = r"""
    –‒:-- —―:--- ‐‑:- ‘:` ’ʼ:' “:`` ”:'' …:\dots °˚:\textdegree ℃:\textdegree{}C ℉:\textdegree{}F ‰:\textperthousand
    ‱:\textpertenthousand †:\dag ‡:\ddag §:\S ¶:\P •:\textbullet ©:\textcopyright ®:\textregistered ™:\texttrademark
    €:\texteuro £:\pounds ¥:\textyen ¢:\textcent ₩:\textwon ₦:\textnaira ₱:\textpeso ¤:\textcurrency №:\textnumero
    ℞:\textrecipe ½:\textonehalf ¼:\textonequarter ¾:\textthreequarters ¡:\textexclamdown ¿:\textquestiondown
    ´:\textasciiacute ¨:\textasciidieresis ¯:\textasciimacron ¦:\textbrokenbar ß:\ss æ:\ae Æ:\AE œ:\oe Œ:\OE ø:\o Ø:\O
    ł:\l Ł:\L ı:\i Α:A Β:B Ε:E Ζ:Z Η:H Ι:I Κ:K Μ:M Ν:N Ο:O Ρ:P Τ:T Χ:X
    ♀:\ooalign{\raise.45ex\hbox{$\circ$}\cr\hidewidth\lower.25ex\hbox{$\scriptscriptstyle+$}\hidewidth\cr}
    ♂:$\circ\mkern-4mu\raise.75ex\hbox{$\scriptscriptstyle\nearrow$}$
    ■▪◼:\rule{1ex}{1ex} □☐◻:\fboxsep=0pt\fbox{\phantom{x}}
"""
# LaTeX's default encoding lacks these.
_IN_T1 = r"""
    þ:\th Þ:\TH ð:\dh Ð:\DH đ:\dj Đ:\DJ ŋ:\ng Ŋ:\NG «:\guillemotleft »:\guillemotright ‹:\guilsinglleft
    ›:\guilsinglright „:\quotedblbase ‚:\quotesinglbase
"""
_T1 = r"{\fontencoding{T1}\selectfont%s}"
_SYMBOLS = (
    _ASCII
    | _listed(_MATHEMATICS, "$%s$")
    | _listed(_TEXT, "{%s}")
    | _listed(_IN_T1, _T1)
    | {"\u00a0": "~", "\u2009": r"\,", "\u202f": r"\,", "\u00ad": r"\-", "\u200c": "{}", "\u200d": "{}"}
)
_ABOVE = dict(zip("\u0300\u0301\u0302\u0303\u0304\u0305\u0306\u0307\u0308\u030a\u030b\u030c", "`'^~==u.\"rHv"))
_BELOW = dict(zip("\u0323\u0326\u0327\u0328\u0331", "dcckb"))
_IN_MATHEMATICS = dict(
    zip("`'^~=u.\"v", ["grave", "acute", "hat", "tilde", "bar", "breve", "dot", "ddot", "check"], strict=True)
)
_SCRIPTS = {"<super>": r"\textsuperscript", "<sub>": r"\textsubscript"}
_PLAIN_LETTER = re.compile("[À-ÏÑ-ÖÙ-Ýà-ïñ-öù-ýÿ]")  # LaTeX reads these by itself
_LIGATURE = re.compile(r"(?<=,)(?=,)|(?<=')(?=')")
_LONG_WORD = re.compile(r"\S{16,}")
# After a sign that joins the parts of a name, or wherever twelve letters have passed without one.
_BREAK = re.compile(r"[_:/=(\[]+(?=[^\W\d])|[A-Za-z0-9]{12}(?=[A-Za-z0-9]{12})")
_BREAK_MARK = "\u200b"


def _letters(text: str) -> list[str]:
    """Each character with the accents that follow it."""
    letters: list[str] = []
    for character in unicodedata.normalize("NFC", text):
        if letters and unicodedata.combining(character):
            letters[-1] += character
        else:
            letters.append(character)
    return letters


def _accented(base: str, marks: str) -> str | None:
    code = _letter(base)
    above = [_ABOVE[mark] for mark in marks if mark in _ABOVE]
    below = [_BELOW[mark] for mark in marks if mark in _BELOW]
    if code is None or len(above) > 1 or len(above) + len(below) < len(marks):
        return None
    if code.startswith("$"):
        if below or above[0] not in _IN_MATHEMATICS:
            return None
        return rf"$\{_IN_MATHEMATICS[above[0]]}{{{code.strip('$')}}}$"
    if above and base in "ij":
        code = f"\\{base}"  # without its dot
    for accent in above + below:
        code = rf"\{accent}{{{code}}}"
    return _T1 % code if "k" in below else code


def _letter(letter: str) -> str | None:
    """Its LaTeX, or None if pdfLaTeX's fonts have nothing like it."""
    if letter in _SYMBOLS:
        return _SYMBOLS[letter]
    if letter.isascii() or _PLAIN_LETTER.fullmatch(letter):
        return letter
    if letter.isspace():
        return " "
    if len(apart := unicodedata.normalize("NFD", letter)) > 1:
        return _accented(apart[0], apart[1:])
    if (spelled := unicodedata.normalize("NFKC", letter)) == letter:
        return None
    if "\u2044" in spelled:  # after a whole number, 1/3 would add a digit to it
        return r"$\frac{{{}}}{{{}}}$".format(*spelled.split("\u2044"))
    # Such as Ⅳ, ㎎ or a wide letter.
    codes = [_letter(part) for part in _letters(spelled)]
    return None if None in codes else "".join(map(str, codes))


def _printed(letter: str) -> str:
    if letter == _BREAK_MARK:
        return r"\allowbreak{}"
    if (code := _letter(letter)) is not None:
        return code
    numbers = " ".join(f"U+{ord(character):04X}" for character in letter)
    return rf"\ifdefined\Umathchar{{}}{letter}\else{{[{numbers}]}}\allowbreak\fi{{}}"  # XeLaTeX and LuaLaTeX define it


def _script(letter: str) -> str:
    """The command for a raised or lowered character, and else nothing."""
    return "" if letter in _SYMBOLS else _SCRIPTS.get(unicodedata.decomposition(letter[0]).partition(" ")[0], "")


def escape(text: str, *, wraps: bool = False) -> str:
    """If it ``wraps``, a long name without spaces may be broken too."""
    if wraps:
        text = _LONG_WORD.sub(lambda word: _BREAK.sub(rf"\g<0>{_BREAK_MARK}", word[0]), text)
    pieces = []
    for command, letters in itertools.groupby(_letters(text), _script):
        if command:
            pieces.append(f"{command}{{{escape(unicodedata.normalize('NFKC', ''.join(letters)))}}}")
        else:
            pieces += map(_printed, letters)
    return _LIGATURE.sub("{}", "".join(pieces))


def without_glyphs(latex: str) -> list[str]:
    """The characters of some escaped text that pdfLaTeX prints as their numbers."""
    return list(dict.fromkeys(re.findall(r"\\ifdefined\\Umathchar\{\}(.+?)\\else", latex)))
