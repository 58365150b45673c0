"""Damaged input gives a model or an error that names its place. DDLANG_FUZZ multiplies the runs."""

import io
import os
import random
import re
from pathlib import Path

import numpy as np
import pytest
from support.effort import share_of

from ddlang.errors import ModelError
from ddlang.language.reader import read_file, read_text
from ddlang.language.semantics.advice import advise

SCALE = int(os.environ.get("DDLANG_FUZZ", "1"))
STATEMENTS = """param n = 3; set P = 1..n; set F = {water, "b 2", -1.5};
param a[P] = [1, 0.5, 2e1]; param c[i in P, F if i > 1] = {2: [1, 2, pi], 3: {water: 1, "b 2": inf, -1.5: i}};
var d[p in P] in [0.1, a[p]^2] start {1: 2}; var b binary; var k integer in [-inf, sqrt(5)];
def f(q, r) = q^2/r + gamma(q); let s[p in P] = f(d[p], k) if p == 1 or not p in {2} else s[p - 1];
minimize cost: sum(a[p]*tan(s[p]) for p in P, g in F if g != "water") + max(0, log(d[p]) for p in 1..2);
set R = {(p, g) for p in P, g in F diff {water} if p > 1} union {(1, x)}; param t[R] = {(1, x): 2} default 1;
var z[r in R] in {1, 0.5, 4}; let u = sum(z[p, g]*t[p, g] for (p, g) in R if p == next(1, P)) + card(R);
let w = log(u) if u > k and z[first(R)] != 1 else t[last(R)]/k; param e[p in P] = p; let v = interp(k, e, a);
subject to r[p in P if p > 1]: b == 1 => 0 <= d[p - 1]**-k <= c[p, "b 2"];
set N[p in P] = {j for j in 0..p by 1 if j > 0}; set M[1..2] = {1: F, 2: 1..0 by -0.5};
check [p in P]: p in N[p];
var o[p in P] in {0} union [p, 4] union [5, inf]; param h[p in P, j in N[3]] = p*j; def m(y, q) = y[1]*q;
let A[p in P] = m(o, 1) if p == 1 else B[p - 1]; let B[p in P] = A[p] + m(h[p], k) + interp(k, o[p], e, e, h);
subject to l[p in P]: o[p] > 0 and not (p, 1) == (2, 1) =>
B[prevw(p, P)] <= 1 or (b == 1 and k >= 2) or k == 0;"""
WORDS = re.findall(r'"[^"]*"|[\w.]+|[<>=!*]+|\S', STATEMENTS)
ODD_WORDS = [
    "0",
    "1e308",
    "1e-400",
    '""',
    "\u2264",
    "\u221e",
    "\0",
    "\ud800",
    "#",
    "'",
    "\n",
    "load",
    "use",
    "exp",
]
VALUES = [
    "0",
    "-1",
    "inf",
    "pi",
    '"water"',
    "k",
    "b",
    "d[1]",
    "P",
    "R",
    "(1, 2)",
    "1e308",
    "(1/0)",
    "0.5",
    "(1 < 2)",
    "h[1]",
    "N[1]",
    "2^999",
]


def mutated(parts, spare, generator):
    parts = list(parts)
    for _ in range(generator.choice([1, 1, 2, 5])):
        start = generator.randrange(len(parts) + 1)
        parts[start : start + generator.choice([0, 1, 1, 3])] = generator.choices(
            spare, k=generator.randrange(3)
        )
    return parts


def loads(read, file):
    try:
        advise(read())
    except ModelError as error:
        assert all(each.position or file in each.message for each in error.errors)
        assert "error: " in str(error)
        return False
    return True


def test_models_with_words_swapped(write):
    generator = random.Random(1)
    texts = [" ".join(mutated(WORDS, WORDS + ODD_WORDS, generator)) for _ in range(share_of(500) * SCALE)]
    outcomes = {loads(lambda text=text: read_text(text), "<model>") for text in texts}
    assert outcomes == {True, False}


def test_models_with_values_of_the_wrong_kind():
    generator = random.Random(2)
    places = [i for i, word in enumerate(WORDS) if word[0].isdigit() or word in ("p", "k", "q", "pi", "inf")]
    outcomes = set()
    for _ in range(share_of(400) * SCALE):
        words = list(WORDS)
        for place in generator.sample(places, generator.choice([1, 2])):
            words[place] = generator.choice(VALUES)
        outcomes.add(loads(lambda words=words: read_text(" ".join(words)), "<model>"))
    assert outcomes == {True, False}


def array_bytes():
    file = io.BytesIO()
    np.save(file, np.ones((2, 2)))
    return file.getvalue()


SAMPLES = {
    "grid.csv": b'Title\n,a,b\n1,1.5,2\n2,"3",4\n',
    "records.csv": b"p;f;v\n1;a;1,5\n1;b;2\n2;a;3\n2;b;4\n",
    "bare.tsv": "1\t2\r\n3\t4\r\n".encode("utf-16"),
    "column.csv": b"v\n1\n2\n",
    "nested.json": b'{"1": [1, 2.5], "2": {"a": 3, "b": 4e1}}',
    "array.npy": array_bytes(),
}
USES = [
    "param v[1..2, {a, b}] = load(FILE);",
    "var v[1..2, {a, b}] start load(FILE);",
    "param v[1..2, 1..2] = load(FILE);",
    "param v[1..2] = load(FILE);",
    'var x[1..2] start load(FILE, "v");',
    "var v[{}, 1..2, {a}] start load(FILE);",
    "param v = load(FILE);",
    "set S = load(FILE); var x[S];",
    'set S = load(FILE, "f");',
    'set S = load(FILE, "p", "f"); param v[S] = load(FILE) default 0;',
    "set S = load(FILE, row=1);",
    'param v[{(1, a)}] = load(FILE, extra="skip");',
    'param f[1..1] = load(FILE, values="text");',
]


@pytest.mark.parametrize("file", SAMPLES)
def test_tables_with_bytes_swapped(write, file):
    generator = random.Random(3)
    outcomes = set()
    for _ in range(share_of(80) * SCALE):
        Path(file).write_bytes(bytes(mutated(SAMPLES[file], SAMPLES[file] + b'\n\n,,;"\t -e\xff', generator)))
        for use in USES:
            outcomes.add(loads(lambda use=use: read_text(use.replace("FILE", f'"{file}"')), file))
    assert outcomes == {True, False}


def test_random_bytes(write):
    generator = random.Random(4)
    for _ in range(100 * SCALE):
        Path("m.ddm").write_bytes(generator.randbytes(generator.randrange(1, 60)))
        assert not loads(lambda: read_file(Path("m.ddm")), "m.ddm")
