"""The map from free elements to whole arrays."""

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st

from calib._study.space import ParameterSpace
from calib._trace import Program, flat, nodes

SHAPES = {"rate": (), "beta": (2,), "contacts": (2, 3)}
ELEMENTS = [(name, i) for name, shape in SHAPES.items() for i in range(np.prod(shape, dtype=int))]


@settings(derandomize=True, max_examples=40, deadline=None)
@given(st.lists(st.sampled_from(ELEMENTS), unique=True, min_size=1), st.integers(0, 2))
def test_numbers_traces_and_draws_put_each_element_in_its_place(free, latents):
    rng = np.random.default_rng(0)
    values = {name: np.array(rng.normal(size=shape)) for name, shape in SHAPES.items()}
    space, thetas = ParameterSpace(values, tuple(free), {}), rng.normal(size=(3, len(free) + latents))
    expected = [
        [theta[free.index(e)] if e in free else values[e[0]].flat[e[1]] for e in ELEMENTS] for theta in thetas
    ]

    def row(arrays):
        return [cell for name in SHAPES for cell in flat(arrays[name])]

    unknowns, by_draw = nodes.variables(thetas.shape[1]), space.by_draw(thetas)
    assert [row(space.arrays(theta)) for theta in thetas] == expected
    assert Program(unknowns, row(space.namespace(unknowns)))(thetas)[0].tolist() == expected
    assert [row(values | {name: draws[i] for name, draws in by_draw.items()}) for i in range(3)] == expected
