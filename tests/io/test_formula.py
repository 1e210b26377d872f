import math
import pickle
import re

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from jaxhisto.io.formula import parse_formula
from jaxhisto.io.formula.parser import MAX_DEPTH, MAX_LENGTH
from jaxhisto.io.formula.tree import FUNCTIONS

POINT = np.array([-3.0, 2.0, 0.5])


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-x^2", -9),
        ("(-x)**3", 27),
        ("x^3", -27),
        ("x^-2", 1 / 9),
        ("x^(4/2)", 9),
        ("x^y", 9),
        ("2^3^2", 512),
        ("y^3^2", 512),
        ("2*x^2", 18),
        ("2^-y*4", 1),
        ("x - y - z", -5.5),
        ("x / y / z", -3),
        ("x / y * z", -0.75),
        ("x - -y + +z", -0.5),
        (" 1e-1 + .5\n+ 2.\t+ 010", 12.6),
        ("−x × y · π", 6 * math.pi),
        ("ln(e) + arctan2(0, x)", 1 + math.pi),
        ("min(y, z, x) + max(x, y)", -1),
        ("mod(x, y) + hypot(x, 4) + pow(y, 3)", 14),
        ("(x < 0) - (y <= 1) + 2*(y == 2) + 4*(z != 0.5)", 3),
        ("x < y < z", 0),
        ("x < z < y", 1),
        ("y > 0 or y >= 0 and x > 0", 1),
        ("where(x + 3, 1, 2)", 2),
        ("(x, y, z^2)", [-3, 2, 0.25]),
        ("[[x, 1], [0, y]]", [[-3, 1], [0, 2]]),
    ],
)
def test_value(text, value):
    result = parse_formula(text)(POINT)
    assert result.shape == np.shape(value)
    np.testing.assert_allclose(result, value, rtol=1e-14)


def test_functions_match_the_standard_library_on_constants_and_variables():
    references = vars(math) | {"abs": abs, "sign": lambda value: 1}
    names = [name for name, count in FUNCTIONS.items() if count == 1]
    at = {name: "y" if name == "acosh" else "z" for name in names}
    numbers = {"y": 2.0, "z": 0.5}
    expected = [references[name](numbers[at[name]]) for name in names]
    for spell in (str, numbers.get):
        f = parse_formula("(" + ",".join(f"{name}({spell(at[name])})" for name in names) + ")")
        np.testing.assert_allclose(jax.jit(f)(POINT), expected, rtol=1e-14)


@pytest.mark.parametrize(
    ("text", "point", "gradient"),
    [
        ("x^3 + y^-1 + z^2.0", [-2, -2, -1], [12, -0.25, -2]),
        ("x^0 + y^1 + z^2", [0, 0, 0], [0, 1, 0]),
        ("where(x > 0, sqrt(x), y) + where(z < 0, z, log(z))", [-1, 0, -1], [0, 1, 1]),
        ("where(x > 0, sqrt(x), y)", [4, 0, 0], [0.25, 0, 0]),
    ],
)
def test_gradient(text, point, gradient):
    result = jax.jit(jax.grad(parse_formula(text)))(np.array(point, float))
    np.testing.assert_allclose(result, gradient)


@pytest.mark.parametrize("dtype", [np.float32, np.float64])
def test_follows_the_dtype_of_the_point(dtype):
    f = parse_formula("(2, pi*x^2, x < y, x and y, where(x, 1, 2), 2^x, erf(1), y^0.5)")
    with jax.numpy_dtype_promotion("strict"):
        result = jax.eval_shape(jax.vmap(f), jnp.ones((5, 3), dtype))
    assert (result.shape, result.dtype) == ((5, 8), dtype)


def test_bad_arguments():
    with pytest.raises(ValueError, match="too large for float32"):
        parse_formula("1e40*x")(np.ones(3, np.float32))
    with pytest.raises(ValueError, match=r"one point.*\(3, 3\)"):
        parse_formula("x")(np.eye(3))
    with pytest.raises(TypeError, match="got int"):
        parse_formula(3)


def test_equal_formulas_compile_once():
    traced = []

    def apply(f, point):
        traced.append(str(f))
        return f(point)

    compiled = jax.jit(apply, static_argnums=0)
    for text in ("x^2 + y", "x^2 + y", "(x**2)+y", "x^2 - y"):
        compiled(pickle.loads(pickle.dumps(parse_formula(text))), POINT)
    assert traced == ["x^2 + y", "x^2 - y"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (" ", "is empty"),
        ("2x", "character 2: an operator is missing; for a product write 2*x"),
        ("(x+1)(y+1)", "character 6: an operator is missing"),
        ("sin(2pi)", "write 2*pi"),
        ("1 + xy", 'character 5: unknown name "xy"; for a product write x*y'),
        ("sqr(x)", "did you mean sqrt?"),
        ("X", "did you mean x?"),
        ("t", "the names are x, y, z, pi, e, sin"),
        ("np.sin(x)", "write functions bare"),
        ("sin x", "write sin(...)"),
        ("sin(x, y)", "sin takes 1 argument, got 2"),
        ("max(x)", "max takes 2 or more arguments, got 1"),
        ("0,5*x", "decimals take a point"),
        ("(0,5)*x", "decimals take a point"),
        ("(x, (y, z))", "differ in shape"),
        ("2*(x + y", "character 3: this bracket is never closed"),
        ("x + y)", 'expected an operator, got ")"'),
        ("(x]", 'expected an operator or ")"'),
        ("x +", "the formula ends"),
        ("x²", "write ^2"),
        ("z = x", "right-hand side"),
        ("x + 9**9**9", "character 5: 9**9**9 is infinite or too large"),
        ("1e999", "too large"),
        ("(-8)^(1/3)", "not a real number"),
        ("x/(1-1)", "divides by zero"),
        ("__import__('os')", "unknown name"),
        ("x.real", 'got "."'),
        ("x\x1b[2J", r'"x\x1b[2J", character 2'),
    ],
)
def test_error(text, message):
    with pytest.raises(ValueError, match=re.escape(message)):
        parse_formula(text)


@pytest.mark.parametrize(("before", "after"), [("(", ")"), ("abs(", ")"), ("-", ""), ("", "^y")])
def test_depth_limit(before, after):
    assert parse_formula(before * MAX_DEPTH + "x" + after * MAX_DEPTH)(np.ones(3)) == 1
    for depth in (MAX_DEPTH + 1, 390):
        with pytest.raises(ValueError, match="more than 32 deep"):
            parse_formula(before * depth + "x" + after * depth)


def test_length_limit():
    longest = "y+" * (MAX_LENGTH // 2 - 1) + "y "
    assert parse_formula(longest)(POINT) == MAX_LENGTH
    assert parse_formula(longest) in {parse_formula(longest)}
    with pytest.raises(ValueError, match="2,000 characters, got 2,001"):
        parse_formula(longest + " ")


def _spelled(precedence, child):
    text, value, own = child
    return (text if own >= precedence else f"({text})"), value


def _combine(operator, left, right):
    """Text with the fewest brackets, its value, and its precedence."""
    if operator == "neg":
        text, value = _spelled(3, left)
        return f"-{text}", -value, 3
    if operator == "^":
        text, value = _spelled(5, left)
        return f"{text}^2", value**2, 4
    level = 2 if operator == "*" else 1
    (first, a), (second, b) = _spelled(level, left), _spelled(level + 1, right)
    return f"{first}{operator}{second}", {"+": a + b, "-": a - b, "*": a * b}[operator], level


@given(
    st.recursive(
        st.sampled_from([("x", -3.0, 5), ("y", 2.0, 5), ("z", 0.5, 5), ("1.5", 1.5, 5)]),
        lambda inner: st.builds(
            _combine, st.sampled_from(["+", "-", "*", "^", "neg"]), inner, inner
        ),
        max_leaves=12,
    )
)
@settings(max_examples=60)
def test_any_tree_is_read_back_from_its_text(case):
    text, value, _ = case
    assert float(parse_formula(text)(POINT)) == pytest.approx(value, rel=1e-12)


PIECES = [*"xyz()[],+-*/^<=.e19 ", "**", "sin(", "where(", "max(", "and", "pi", "\x1b", "\n"]


@given(st.text(max_size=20) | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
@settings(max_examples=200)
def test_any_text_is_a_formula_or_gets_a_printable_error(text):
    try:
        f = parse_formula(text)
    except ValueError as error:
        message = str(error)
    else:
        message = str(jax.eval_shape(f, POINT))
        assert str(f) == text
    assert not re.search("[\x00-\x1f\x7f-\x9f]", message)
