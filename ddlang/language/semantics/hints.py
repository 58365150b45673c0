"""What to suggest for a name or a function that is not declared."""

from __future__ import annotations

import re
from collections.abc import Sequence

from ddlang.errors import Position, did_you_mean
from ddlang.functions.catalog import special_files
from ddlang.language.semantics.library import FORMS, Library
from ddlang.language.semantics.sets import YIELDING_FORMS
from ddlang.language.semantics.symbols import Namespace
from ddlang.language.values import contains

_OTHER_SPELLINGS = {
    "ln": "log(x)",
    "pow": "x^y",
    "power": "x^y",
    "errorf": "normcdf(x)",
    "product": "prod(...)",
    "len": "card(S)",
    # SciPy's names.
    "gammaln": "lgamma(x)",
    "loggamma": "lgamma(x)",
    "psi": "digamma(x)",
    "rgamma": "1/gamma(x)",
    "factorial": "gamma(n + 1)",
    "betaln": "lgamma(a) + lgamma(b) - lgamma(a + b)",
    "gammaincc": "1 - gammainc(a, x)",
    "betaincc": "betainc(b, a, 1 - x)",
    "expit": "sigmoid(x)",
    "logistic": "sigmoid(x)",
    "log_expit": "-softplus(-x)",
    "logit": "log(p/(1 - p))",
    "logaddexp": "logsumexp(x, y)",
    "ndtr": "normcdf(x)",
    "ndtri": "norminv(p)",
    "erfcinv": "erfinv(1 - x)",
    "erfi": "2/sqrt(pi)*exp(x^2)*dawsn(x)",
    "entr": "-xlogx(x)",
    "xlogy": "x*log(y)",
    "xlog1py": "x*log1p(y)",
    "rel_entr": "centropy(x, y)",
    "kl_div": "centropy(x, y) - x + y",
    "pseudo_huber": "delta^2*(sqrt(1 + (r/delta)^2) - 1)",
    "airy": "airy_ai(x)",
    "dawson": "dawsn(x)",
    "voigt": "voigt_profile(x, sigma, gamma)",
    "exp2": "2^x",
    "exp10": "10^x",
    "square": "x^2",
    "hypot": "norm(2, x, y)",
    "fabs": "abs(x)",
    "absolute": "abs(x)",
    "maximum": "max(x, y)",
    "minimum": "min(x, y)",
    "clip": "min(max(x, lower), upper)",
    "arctan2": "atan2(y, x)",
    **{f"{kind}v": f"{kind}0(x)` or `{kind}1(x)" for kind in "jik"},
    **{f"bessel{kind}": f"{kind}0(x)` or `{kind}1(x)" for kind in "jik"},
    **{f"i{order}e": f"exp(-abs(x))*i{order}(x)" for order in "01"},
    **{f"k{order}e": f"exp(x)*k{order}(x)" for order in "01"},
    **{f"arc{name}": f"a{name}(x)" for name in ("sin", "cos", "tan", "sinh", "cosh", "tanh")},
}


def name_hint(
    name: str, position: Position, namespace: Namespace, library: Library, indices: Sequence[str]
) -> str:
    symbols = namespace.symbols
    for symbol in symbols.values():
        if symbol.kind == "set" and any(contains(axis, name) for axis in symbol.axes):
            return f'For the member of {symbol.name}, quote it: "{name}".'
    if hint := _declared_later(name, "var|param|set|let", position):
        return hint
    # Names such as k1 and i0 are far more often meant as values.
    is_rare = name in special_files() and len(name) <= 2
    if name in namespace.definitions or (not is_rare and library.find(name)):
        return f"{name} is a function: write `{name}(...)`."
    if name == "e":
        return "For Euler's number, write `exp(1)`, and for its powers `exp(x)`."
    close = did_you_mean(name, [*indices, *symbols])
    return close or "Declare it first, with `var`, `param`, `set` or `let`."


def function_hint(
    name: str, position: Position, namespace: Namespace, library: Library, indices: Sequence[str]
) -> str:
    if hint := library.undeclared_hint(name):
        return hint
    symbol = namespace.symbols.get(name)
    if symbol and symbol.dimensions:
        return f"Indices go in square brackets: `{name}[...]`."
    if symbol or name in indices:
        return f"To multiply, write `{name}*(...)`."
    if name in _OTHER_SPELLINGS:
        return f"Write `{_OTHER_SPELLINGS[name]}`."
    known = [*namespace.definitions, *FORMS, *YIELDING_FORMS, *library.names()]
    rearranged = [other for other in known if sorted(other) == sorted(name)]
    hint = (
        _declared_later(name, "def", position) or did_you_mean(name, rearranged) or did_you_mean(name, known)
    )
    return hint or "`ddlang functions` lists them. Add your own with `def` or `use`."


def _declared_later(name: str, keywords: str, position: Position) -> str:
    text = position.source.text
    match = re.search(rf"(?m)(?:^|;)[ \t]*(?:{keywords})[ \t]+{re.escape(name)}\b", text)
    if not match or (line := text.count("\n", 0, match.end()) + 1) < position.line:
        return ""
    return f"A name must be declared before it is used, and {name} is declared at line {line}."
