"""f is never stale, wherever its state lives; and a new float in that state compiles nothing."""

import sys
from dataclasses import dataclass
from types import ModuleType

import equinox as eqx
import jax
import jax.numpy as jnp
import numpy as np
import pytest
from flax import nnx
from jax.tree_util import Partial

import jaxhisto as jh
from jaxhisto.function.traced import trace

MESH, ELEMENT, K = jh.cube_mesh(2), jh.Interior(1), 1.0


def integral(f):
    return float(jh.reconstruct(f, MESH, ELEMENT).integral())


def set_global(k):
    sys.modules[__name__].K = k


# Each home gives k·x, and a way to change k.


def module_attribute():
    config = ModuleType("config")
    return lambda p: config.k * p[0], lambda k: setattr(config, "k", k)


def class_attribute():
    class Config:
        pass

    return lambda p: Config.k * p[0], lambda k: setattr(Config, "k", k)


def slots():
    @dataclass(slots=True)
    class Model:
        k: float = 0

        def __call__(self, p):
            return self.k * p[0]

    model = Model()
    return model, lambda k: setattr(model, "k", k)


def default_argument():
    held = {}
    return lambda p, held=held: held["k"] * p[0], lambda k: held.update(k=k)


def global_in_call():
    class Model:
        def __call__(self, p):
            return K * p[0]

    return Model(), set_global


def global_in_method():
    class Model:
        def value(self, p):
            return K * p[0]

    return Model().value, set_global


def large_array():
    table = np.zeros(100_000)
    return lambda p: jnp.mean(table) * p[0], table.fill


def array_in_a_partial():
    table = np.zeros(9)
    return Partial(lambda table, p: table[p[1].astype(int)] * p[0], table), table.fill


def dict_beside_append():
    held = {}

    def f(p):
        terms = []
        terms.append(jnp.zeros(2).at[0].add(held["k"] * p[0]))
        return terms[0].sum()

    return f, lambda k: held.update(k=k)


def branches_and_loops():
    def f(p):
        x = jax.lax.cond(p[1] > -1, lambda x: K * x, jnp.sin, p[0])
        x = jax.lax.fori_loop(0, 2, lambda _, x: x * K, x)
        x = jax.lax.while_loop(lambda s: s[0] < 1, lambda s: (s[0] + 1, s[1] / K), (0, x))[1]
        return jax.checkpoint(jax.jit(lambda x: jax.nn.relu(x) / K))(x)

    return f, set_global


def reference():
    held = jax.new_ref(jnp.zeros(()))

    def change(k):
        held[...] = k

    return lambda p: held[...] * p[0], change


class Slope(nnx.Module):
    def __init__(self):
        self.layer = nnx.Linear(3, 1, param_dtype=float, rngs=nnx.Rngs(0))
        self.dropout = nnx.Dropout(0.5, deterministic=True)
        self.power, self.negated = 1, False

    def __call__(self, p):
        value = self.dropout(self.layer(p)).reshape(()) ** self.power
        return -value if self.negated else value

    def change(self, k):
        self.layer.kernel[...] = jnp.array([[k], [0], [0]])


def flax_model():
    model = Slope()
    return model, model.change


def flax_model_inside():
    model = Slope()
    return lambda p: model(p) + 0, model.change


HOMES = [
    *(module_attribute, class_attribute, slots, default_argument, global_in_call, global_in_method),
    *(large_array, array_in_a_partial, dict_beside_append, branches_and_loops, reference),
    *(flax_model, flax_model_inside),
]


@pytest.mark.parametrize("home", HOMES)
def test_a_new_value_is_seen_and_compiles_nothing(home, compilations):
    f, change = home()
    change(1.0)
    assert integral(f) == pytest.approx(0.5)
    change(3.0)
    assert compilations(integral, f) == []
    assert integral(f) == pytest.approx(1.5)


def test_an_array_that_jax_narrows_is_seen_to_change():
    table = np.ones(1000)

    def f(p):
        return (p[0] * table).sum()

    with jax.enable_x64(False):
        mesh, integrals = jh.cube_mesh(2), []
        for _ in range(3):
            integrals.append(jh.reconstruct(f, mesh, ELEMENT))
            table *= 2
        assert [u.integral() for u in integrals] == pytest.approx([500, 1000, 2000], rel=1e-5)


class Network(eqx.Module):
    layers: eqx.nn.MLP
    dropout: eqx.nn.Dropout
    repeats: int
    negated: bool

    def __call__(self, p):
        value = jnp.tile(self.dropout(self.layers(p)), self.repeats).sum()
        return -value if self.negated else value


def network(inputs):
    layers = eqx.nn.MLP(inputs, 1, 4, 1, jnp.tanh, key=jax.random.key(0))
    return Network(layers, eqx.nn.Dropout(inference=True), 2, False)


@pytest.mark.parametrize("wrap", [lambda model: model, lambda model: lambda p: model(p)])
def test_models_keep_their_whole_numbers_and_flags(wrap):
    plain, slope = network(3), Slope()
    changed = eqx.tree_at(lambda model: (model.repeats, model.negated), plain, (4, True))
    assert integral(wrap(changed)) == pytest.approx(-2 * integral(wrap(plain)))
    slope.change(1.0)
    f = wrap(slope)
    assert integral(f) == pytest.approx(1 / 2)
    slope.power, slope.negated = 2, True
    assert integral(f) == pytest.approx(-1 / 3)


def test_a_models_gradient_is_that_of_its_samples():
    nodes = jh.nodes(MESH, ELEMENT)

    def sampled(model):
        return jh.from_samples(jax.vmap(jax.vmap(model))(nodes), MESH, ELEMENT).integral()

    ours = eqx.filter_grad(lambda model: jh.reconstruct(model, MESH, ELEMENT).integral())
    slopes = (jax.tree.leaves(grad(network(3))) for grad in (ours, eqx.filter_grad(sampled)))
    for slope, expected in zip(*slopes, strict=True):
        np.testing.assert_allclose(slope, expected, atol=1e-12)


def test_every_feature_sees_the_present_state():
    def f(p):
        return K * p[0] ** 3

    set_global(1.0)
    objective, u = jh.Objective(f, MESH), jh.reconstruct(f, MESH, ELEMENT)
    jitted = jax.jit(lambda objective: objective(ELEMENT))

    def errors():
        fresh = jh.l1_error(f, jh.reconstruct(f, MESH, ELEMENT))
        tuned = jh.tune(f, MESH, ELEMENT, max_steps=0).error
        adapted = jh.adapt(f, MESH, ELEMENT, max_cells=6).error
        swept = jh.sweep(f, MESH, ELEMENT).sum()
        return np.array([fresh, tuned, adapted, swept, objective(ELEMENT), jitted(objective)])

    before = errors()
    set_global(3.0)
    np.testing.assert_allclose(errors(), 3 * before[0], rtol=1e-9)
    assert jh.l1_error(f, u) == pytest.approx(0.5, rel=0.1)


def test_a_field_does_not_lend_its_survey_to_a_function_that_has_changed():
    def layer(p):
        return K * jnp.exp(-K * p[0])

    set_global(0.0)
    u = jh.reconstruct(layer, MESH, ELEMENT)
    set_global(200.0)
    assert jh.l1_error(layer, u) == pytest.approx(1, rel=0.01)


def test_a_callback_made_inside_f_compiles_once_and_is_not_stale(compilations):
    def f(p):
        return jax.pure_callback(lambda x: K * x, jax.typeof(p[0]), p[0], vmap_method="expand_dims")

    set_global(1.0)
    assert integral(f) == pytest.approx(0.5)
    set_global(3.0)
    assert compilations(integral, f) == []
    assert integral(f) == pytest.approx(1.5)


@pytest.mark.parametrize("kind", [jax.custom_jvp, jax.custom_vjp])
def test_state_that_only_a_derivative_rule_reads_is_seen(kind):
    def f(p):
        k, same = K, kind(lambda x: x)
        if kind is jax.custom_jvp:
            same.defjvps(lambda change, *_: k * change)
        else:
            same.defvjp(lambda x: (x, None), lambda _, change: (k * change,))
        return same(p[0])

    slope = jax.jit(lambda traced, p: jax.grad(traced)(p)[0])
    for k in (1.0, 3.0):
        set_global(k)
        assert slope(trace(f, np.ones(3)), np.ones(3)) == k


class Tilted(jh.Element):
    gamma: float = jh.parameter(default=1, above=0)

    def functionals(self):
        base = jh.Dirichlet(self.gamma, vertices=4)
        return jh.GeneralVolumetric(jh.FunctionDensity(tilt, base, degree=1)).functionals()


def tilt(lam):
    return 1 + K * lam[0]


def test_a_density_is_never_stale(compilations):
    def results(element, density):
        nodes, weights = density.rule(1)
        tuned = jh.tune(jh.paper.f5, MESH, element, max_steps=0).error
        slope = jax.grad(lambda element: element.dof_matrix()[4, 4])(element)
        return [weights @ nodes[:, 0], element.dof_matrix()[4, 4], tuned, *jax.tree.leaves(slope)]

    def built_on(function):
        density = jh.FunctionDensity(function, jh.Dirichlet(1, vertices=4), degree=1)
        return jh.GeneralVolumetric(density), density

    set_global(1.0)
    element, density = built_on(tilt)
    for each in (element, Tilted()):
        results(each, density)
    expected = np.hstack(results(*built_on(lambda lam: 1 + 5.0 * lam[0])))
    set_global(5.0)
    for each in (element, Tilted()):
        assert compilations(results, each, density) == []
        np.testing.assert_allclose(np.hstack(results(each, density)), expected, rtol=1e-9)


def test_a_density_built_after_a_change_is_new_to_the_users_jit():
    mean = jax.jit(lambda density: density.rule(1).weights @ density.rule(1).nodes[:, 0])
    for k in (0.0, 4.0):
        set_global(k)
        assert mean(jh.FunctionDensity(tilt, jh.Uniform(2))) == pytest.approx(
            (1 / 2 + k / 3) / (1 + k / 2)
        )


def test_a_model_can_be_a_density():
    class Weight(nnx.Module):
        def __init__(self):
            self.k, self.power, self.is_on = nnx.Param(jnp.array(1.0)), 2, True

        def __call__(self, lam):
            return 1 + self.k[...] * lam[: self.power].prod() if self.is_on else 1

    class Other(eqx.Module):
        k: jax.Array
        power: int = 2
        is_on: bool = True

        def __call__(self, lam):
            return 1 + self.k * lam[: self.power].prod() if self.is_on else 1

    def element_of(function):
        return jh.GeneralVolumetric(jh.FunctionDensity(function, jh.Uniform(4), degree=2))

    model = Weight()
    changed = element_of(model)
    model.k[...] = 7.0
    expected = element_of(lambda lam: 1 + 7 * lam[0] * lam[1])
    errors = jh.sweep(jh.paper.f5, MESH, [expected, changed, element_of(Other(jnp.array(7.0)))])
    np.testing.assert_allclose(errors, errors[0, 0, 0], rtol=1e-10)
    tuned = jh.tune(jh.paper.f5, MESH, element_of(Other(jnp.array(7.0))), max_steps=3)
    assert tuned.error < errors[0, 0, 0]
