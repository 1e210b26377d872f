"""The JAX settings that the library's own code runs under, whatever the caller's are."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

import jax
from jax.sharding import AbstractMesh

from jaxhisto.base.arrays import is_staged


@contextmanager
def own_settings() -> Iterator[None]:
    """NumPy's promotions, and no ambient device mesh: a `Mesh` has devices of its own.

    Each public function that computes with JAX is decorated with this.
    """
    with ExitStack() as settings:
        settings.enter_context(jax.numpy_rank_promotion("allow"))
        settings.enter_context(jax.numpy_dtype_promotion("standard"))
        ambient = jax.sharding.get_abstract_mesh()
        if not ambient.empty and not ambient.manual_axes:
            if is_staged():
                settings.enter_context(jax.sharding.use_abstract_mesh(AbstractMesh((), ())))
            else:
                settings.enter_context(jax.set_mesh(None))
        yield
