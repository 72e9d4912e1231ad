"""The compiled steps: one update of the weights, and one pass over validation data."""

import contextlib
from collections.abc import Callable, Iterator

import jax
import jax.numpy as jnp
import numpy as np
import optax
from jax.sharding import Mesh, Sharding
from jaxtyping import PyTree
from ml_collections import ConfigDict

from timbre_jax.engine.devices import heap
from timbre_jax.engine.devices import mesh as meshes
from timbre_jax.engine.plan import Batch, Metrics, Params, Plan, Stage, State, Validation
from timbre_jax.engine.trainer import batches
from timbre_jax.engine.trainer.logs import TERM_GRADIENT
from timbre_jax.layers import variables


def make_step(stage: Stage, accumulate: int) -> Callable[..., tuple[State, Metrics]]:
    """Returns the update of a state, which takes the batch in `accumulate` parts.

    Given the index of a `term`, in order of name, it takes the gradient of that term alone, and
    with -1 that of the loss. So measuring the terms' gradients needs no program of its own.
    """

    def loss(
        params: Params, batch: Batch, key: jax.Array, step_index: jax.Array, term: jax.Array | None
    ) -> tuple[jax.Array, PyTree]:
        total, metrics, *rest = stage.loss(params, batch, key, step_index)
        outputs = rest[0] if rest else {}
        terms = sorted(outputs.get("terms", {}).items()) if term is not None else []
        chosen = {name: term == index for index, (name, _) in enumerate(terms)}
        target = jnp.select([*chosen.values()], [x for _, x in terms], total) if terms else total
        return target, ({"loss": total, **metrics}, outputs.get(variables.STATISTICS, {}), chosen)

    gradient = jax.grad(loss, has_aux=True)

    def accumulated(
        params: Params, batch: Batch, key: jax.Array, *more: jax.Array | None
    ) -> PyTree:
        # Interleaved, so that every part has rows on every device.
        parts = jax.tree.map(
            lambda x: x.reshape(-1, accumulate, *x.shape[1:]).swapaxes(0, 1), batch
        )

        def add(total: PyTree, part: tuple[Batch, jax.Array]) -> tuple[PyTree, None]:
            result = gradient(params, *part, *more)
            return jax.tree.map(lambda a, b: a + b / accumulate, total, result), None

        shapes = jax.eval_shape(gradient, params, batch, key, *more)
        zeros = jax.tree.map(lambda leaf: jnp.zeros(leaf.shape), shapes)
        return jax.lax.scan(add, zeros, (parts, jax.random.split(key, accumulate)))[0]

    def step(
        state: State,
        batch: Batch,
        key: jax.Array,
        step_index: jax.Array,
        term: jax.Array | None = None,
    ) -> tuple[State, Metrics]:
        compute, key = (
            gradient if accumulate == 1 else accumulated,
            jax.random.fold_in(key, step_index),
        )
        grads, (metrics, statistics, chosen) = compute(state.params, batch, key, step_index, term)
        updates, optimizer = stage.optimizer.update(grads, state.optimizer, state.params)
        norm = metrics["gradient_norm"] = optax.tree.norm(grads)
        metrics |= {TERM_GRADIENT + name: jnp.where(x, norm, 0) for name, x in chosen.items()}
        params = variables.replaced(optax.apply_updates(state.params, updates), statistics)
        if stage.revise:
            params = stage.revise(params, batch, key, step_index)
        return State(params, optimizer), metrics

    return step


def initialize(plan: Plan, seed: int, shardings: PyTree[Sharding]) -> Params:
    """On the host if JAX may use it, since a TPU compiles each weight's random draw slowly."""
    try:
        host = jax.local_devices(backend="cpu")[0]
    except RuntimeError:
        return jax.jit(plan.initialize, out_shardings=shardings)(jax.random.key(seed))
    with jax.default_device(host):
        return placed(jax.device_get(jax.jit(plan.initialize)(jax.random.key(seed))), shardings)


def placed(arrays: PyTree, shardings: PyTree[Sharding]) -> PyTree:
    """Every host has the whole of each array, and hands its devices their parts."""
    return jax.tree.map(
        lambda x, where: jax.make_array_from_callback(
            x.shape, where, lambda part: np.array(x[part])
        ),
        arrays,
        shardings,
    )


def state_shapes(params: Params, stage: Stage, mesh: Mesh) -> State:
    """The shapes and shardings of a stage's state, from the shapes of the weights."""
    shapes = State(params, jax.eval_shape(stage.optimizer.init, params))
    return jax.tree.map(
        lambda leaf, sharding: jax.ShapeDtypeStruct(leaf.shape, leaf.dtype, sharding=sharding),
        shapes,
        meshes.weight_shardings(shapes, mesh),
    )


def compile_step(
    stage: Stage, shapes: State, settings: ConfigDict, mesh: Mesh
) -> jax.stages.Wrapped:
    """`make_step` for a mesh. It takes batches that are padded to divide among the devices.

    `settings` are the config's `train`.
    """
    batch_size, precision, options = settings.batch_size, settings.precision, {}
    if mesh.devices.flat[0].platform == "cpu":
        # XLA's own kernels train our networks about 1.5 times faster than YNNPACK's.
        options["xla_cpu_experimental_ynn_fusion_type"] = ""
        heap.keep_freed_memory()
    update = make_step(stage, settings.accumulate)

    @_on(mesh)
    def step(state: State, batch: Batch, *more: jax.Array) -> tuple[State, Metrics]:
        if batch_size % mesh.size:  # Within a program, XLA can split an array unevenly.
            batch = jax.tree.map(lambda rows: rows[:batch_size], batch)
            batch = jax.lax.with_sharding_constraint(batch, meshes.batch_sharding(mesh))
        with jax.default_matmul_precision(precision) if precision else contextlib.nullcontext():
            return update(state, batch, *more)

    out_shardings = jax.tree.map(lambda leaf: leaf.sharding, shapes), meshes.replicated(mesh)
    # To find where a NaN arose, JAX runs the step again, which needs its inputs.
    donated = () if jax.debug_nans.value or jax.debug_infs.value else (0,)
    return jax.jit(
        step, out_shardings=out_shardings, donate_argnums=donated, compiler_options=options
    )


@contextlib.contextmanager
def _on(mesh: Mesh) -> Iterator[None]:
    """Lets the traced code see its mesh, by which `dsp.fourier` chooses a form."""
    with jax.sharding.use_abstract_mesh(mesh.abstract_mesh):
        yield


def compile_score(validation: Validation, mesh: Mesh) -> jax.stages.Wrapped:
    """`validation.score` for a mesh."""
    return jax.jit(_on(mesh)(validation.score), out_shardings=meshes.replicated(mesh))


def make_validator(
    validation: Validation, batch_size: int, mesh: Mesh
) -> Callable[[Params], dict[str, float]]:
    """Returns a function that averages each score over the examples, counting each once."""
    score = compile_score(validation, mesh)

    def validate(params: Params) -> dict[str, float]:
        scores = [
            {name: np.asarray(values)[:count] for name, values in score(params, batch).items()}
            for batch, count in batches.each_once(validation.examples, batch_size, mesh)
        ]
        return {name: float(np.concatenate([s[name] for s in scores]).mean()) for name in scores[0]}

    return validate


def copied_onto(values: PyTree, like: PyTree) -> PyTree:
    """Fresh buffers, since the next step donates its own."""
    shardings = jax.tree.map(lambda leaf: leaf.sharding, like)
    return jax.jit(_copy, out_shardings=shardings)(values)


def _copy(tree: PyTree) -> PyTree:
    return jax.tree.map(jnp.copy, tree)
