"""Random programs that change arrays in place, through views and through `out=`, and mix in booleans."""

import numpy as np
import pytest

from calib._trace import nodes
from calib._trace.arrays import Traced, TraceError, flat
from calib._trace.derivatives import reverse
from calib._trace.program import Program

# a, b and c are arrays of six floats, and m and n of six booleans. Each statement keeps them so.
VALUES = """{x} + {y}; {x} * {y}; {x} - 0.4; {x} / (1 + {y} ** 2); np.tanh({x}); np.abs({x}); {x}[::-1]; {x}.copy()
    np.roll({x}, 2); np.cumsum({x}); {x} * {k}; {x} + ({k} + {j}); {x} + {k}.sum(); {x} * ({k} * {j}); 1.0 - {k}
    np.where({k}, {x}, {y}); np.clip({x}, 0.2, 0.7); np.maximum({x}, {y} + 0.01); {x} // 0.1; {x} % 0.3
    np.floor({x} * 3); np.interp({x}, [0, 0.3, 0.5, 2], [1, 0, 2, 5]); np.interp(np.arange(6) / 2, [0, 1, 2], {x}[:3])
    np.arange(6.0) ** (1.5 + np.tanh({x})); {x}.reshape(2, 3).T.ravel(); {x}.reshape(3, 2).ravel()
    np.concatenate(np.split({x}, 2)[::-1]); {x} + {k}.astype(int) // 2; {x} + np.cumsum({k}); {x} + {k} @ {j}
    {x} + ({x} * 4).astype(int); np.outer({x}, {y}).mean(axis=0); {x} + np.diff({k}, prepend=False); {x} - {y}.max()
    np.select([{k}, {j}], [{x}, {y}], 0.5); {x} + np.stack([{k}, {j}]).sum(axis=0); np.sign({x}) * {y}"""
MASKS = (
    "{x} > 0.45; {x} < {y} - 0.01; ~{k}; {k} | {j}; {k} & {j}; {k} + {j}; {k} * {j}; {k} != {j}; {k}[::-1]"
)
STATEMENTS = """{x} = {value}; {x} = {value}; {k} = {mask}; {x} += {value}; {x} *= {value}; {x}[1:] = {y}[:-1]
    {x}[::2] -= 0.1; {x}[2] = {y}.sum(); {x}.ravel()[0] = {y}[3]; {x}.reshape(2, 3)[1] *= 0.5; {x}[[0, 4]] += {y}[1]
    np.split({x}, 3)[1][:] = {y}[:2]; np.flip({x})[:2] = 0.25; {x}.reshape(2, 3).T[0] = {y}[4:]; {x}.flatten()[0] = 9
    np.clip({x}, 0.1, 0.6, out={y}); np.cumsum({x}, out={y}); np.add({x}, {y}, out={x}); np.multiply({x}, 0.7, {y})
    np.sum({x}.reshape(3, 2), axis=1, out={y}[:3]); np.divide({x}, 2, out={y}, where={k}); {x}[:] = {k}; {k} |= {j}
    {k}[0] = {x}[1]; np.greater({x}, 0.55, out={k}); {x}[...] = {value}; np.exp(-{x} ** 2, out={y})"""


def program(rng):
    def filled(forms, **parts):
        form = rng.choice([form.strip() for form in forms.replace("\n", ";").split(";")])
        x, y, k, j = *rng.choice(list("abc"), 2), *rng.choice(list("mn"), 2)
        return form.format(x=x, y=y, k=k, j=j, **parts)

    lines = [filled(STATEMENTS, value=filled(VALUES), mask=filled(MASKS)) for _ in range(rng.integers(2, 9))]
    return "\n".join(["a, b, c = x.copy(), x[::-1] * 0.9, x * x", "m, n = a > 0.5, b > 0.3", *lines])


def result(text, x):
    names = {"np": np, "x": x}
    exec(text, names)
    return np.concatenate([names[name] * 1.0 for name in "abcmn"])


def outcome(seed, change=lambda text: text):
    rng = np.random.default_rng(seed)
    text, x, inputs = program(rng), rng.uniform(0.05, 1, 6), nodes.variables(6)
    try:
        outputs = flat(result(change(text), Traced(inputs)))
    except TraceError:
        return "refused"
    weights = rng.normal(size=len(outputs))
    found = Program(inputs, [*outputs, *reverse(outputs, weights.tolist(), inputs)])(x)[0][0]
    expected = result(text, x)
    if not np.allclose(found[:-6], expected, rtol=1e-10, atol=1e-12):
        return f"wrong value:\n{text}"
    up, down = (
        np.array([weights @ (result(text, x + h * step) - expected) / h for step in np.eye(6)])
        for h in (1e-7, -1e-7)
    )
    smooth = np.isclose(up, down, rtol=1e-4, atol=1e-4)  # There is no slope to compare at a jump or a corner.
    return (
        "right"
        if np.allclose(found[-6:][smooth], up[smooth], rtol=1e-4, atol=1e-4)
        else f"wrong slope:\n{text}"
    )


@pytest.mark.parametrize("first", range(0, 600, 150))
def test_a_traced_program_gives_numpys_values_and_their_slopes(first):
    assert [found for seed in range(first, first + 150) if (found := outcome(seed)) != "right"] == []


def test_a_write_that_is_lost_would_be_seen():
    found = [outcome(seed, lambda text: text.replace(".ravel()[0]", ".flatten()[0]")) for seed in range(60)]
    assert any(text.startswith("wrong value") for text in found)
