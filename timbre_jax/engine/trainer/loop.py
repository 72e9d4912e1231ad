"""The one training loop."""

import contextlib
import dataclasses
import itertools
import logging
import math
import os
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import jax
import numpy as np
from jax.sharding import Mesh
from ml_collections import ConfigDict

from timbre_jax.data.parallel import progress_bar
from timbre_jax.engine.configs import checks
from timbre_jax.engine.devices import hosts
from timbre_jax.engine.devices import mesh as meshes
from timbre_jax.engine.plan import Batch, Fit, Metrics, Params, Plan, State, Validation
from timbre_jax.engine.storage import checkpoints
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.trainer import batches, early_stopping, logs, optimizers, steps
from timbre_jax.errors import InputError, RunError

_logger = logging.getLogger(__name__)

_PROFILED_STEPS = 5
_STEPS_BETWEEN_CHECKS = 10  # A check waits for the devices, so it is not made at every step.


class Interrupted(KeyboardInterrupt):
    """Training was asked to stop, and has saved."""

    def __init__(self, step: int, signal_number: int):
        super().__init__(f"stopped and saved at step {step}; run the same command to resume")
        self.signal_number = signal_number


@dataclasses.dataclass
class Timing:
    """Where this process's time went. Compiling, validating and saving are not counted."""

    examples: int = 0
    step_seconds: float = 0.0
    input_seconds: float = 0.0


def check_settings(config: ConfigDict, devices: Sequence[jax.Device] = ()) -> Mesh:
    """Refuses a config that the loop cannot run, and returns its mesh."""
    counts = ("batch_size", "accumulate", "log_every", "validate_every", "keep_checkpoints")
    checks.at_least(config, 1, *(f"train.{key}" for key in counts))
    checks.within(config, 0, 1024, "train.prefetch")
    checks.one_of(config, "optimizer.name", optimizers.BUILDERS)
    checks.one_of(config, "train.dtype", ("float32", "bfloat16"))
    checks.one_of(config, "train.precision", ("", "default", "high", "highest"))
    if config.train.batch_size % config.train.accumulate:
        raise InputError(
            f"train.batch_size={config.train.batch_size} must divide evenly into "
            f"train.accumulate={config.train.accumulate} parts"
        )
    return meshes.make_mesh(config.mesh, devices)


def train(
    plan: Plan, config: ConfigDict, workdir: Workdir, initial_params: Params | None = None
) -> Timing:
    """Runs what is left of the plan's stages. Steps are counted across stages, from 1."""
    run = _Run(plan, config, workdir, check_settings(config))
    with checkpoints.naming_a_full_disk(workdir.path):
        run.train(initial_params)
    return run.timing


def save_fit(fit: Fit, workdir: Workdir) -> None:
    """Leaves a fit in the work directory as training would: a log, and one checkpoint."""
    with checkpoints.naming_a_full_disk(workdir.path):
        with contextlib.closing(logs.Log(workdir.path, 0)) as log:
            for step, loss in enumerate(fit.losses, 1):
                log.write(step, "fit", {"loss": loss})
            log.flush()
        if len(fit.losses) not in workdir.checkpoints.steps():
            workdir.checkpoints.save(len(fit.losses), State(fit.params, np.zeros(1)), 1)


@contextlib.contextmanager
def _noting_signals() -> Iterator[list[int]]:
    """Collects a first SIGINT and a first SIGTERM. A second of a kind has its usual effect."""
    received: list[int] = []
    previous: dict[int, Any] = {}

    def restore(number: int) -> None:
        signal.signal(number, previous[number] or signal.SIG_DFL)

    def note(number: int, _: object) -> None:
        received.append(number)
        restore(number)

    if threading.current_thread() is threading.main_thread():
        previous.update({n: signal.signal(n, note) for n in (signal.SIGINT, signal.SIGTERM)})
    try:
        yield received
    finally:
        for number in previous:
            restore(number)


def _listed(scores: dict[str, float], before: dict[str, float] | None = None) -> str:
    return ", ".join(
        f"{name} {value:.4g}" + (f" (was {before[name]:.4g})" if before else "")
        for name, value in scores.items()
    )


class _Run:
    def __init__(self, plan: Plan, config: ConfigDict, workdir: Workdir, mesh: Mesh):
        plan = dataclasses.replace(
            plan, stages=list(map(early_stopping.keeping_the_best, plan.stages))
        )
        self.plan, self.settings, self.workdir, self.mesh = plan, config.train, workdir, mesh
        self.seed = config.seed
        self.ends = list(itertools.accumulate(stage.steps for stage in plan.stages))
        self.shapes = jax.eval_shape(plan.initialize, jax.random.key(0))
        self.timing = Timing()
        self.log: logs.Log | None = None

    def train(self, initial_params: Params | None) -> None:
        restored = self.workdir.checkpoints.restore_state(self._state_shapes_at)
        step, state = restored or (0, State(self._first_params(initial_params), None))
        validation = self.plan.validation if self.settings.init_from else None
        validate = validation and self._validator(validation)
        before = validate(state.params) if validate and not restored else {}
        if before and hosts.is_lead():
            _logger.info("Before fine-tuning, on validation data: %s.", _listed(before))
        with contextlib.ExitStack() as stack:
            if hosts.is_lead():
                self.log = stack.enter_context(
                    contextlib.closing(logs.Log(self.workdir.path, step))
                )
            self.bar = progress_bar("Training", self.ends[-1], "steps", step, hosts.is_lead())
            stack.enter_context(self.bar)
            self.signals = stack.enter_context(_noting_signals())
            stack.callback(self.workdir.checkpoints.wait)
            for index, end in enumerate(self.ends):
                if step < end:
                    state, step = self._run_stage(index, state, step), end
        if validate and (after := validate(state.params)) and hosts.is_lead():
            _logger.info("After fine-tuning, on validation data: %s.", _listed(after, before))

    def _validator(self, validation: Validation) -> Callable[[Params], dict[str, float]]:
        return steps.make_validator(validation, self.settings.batch_size, self.mesh)

    def _state_shapes_at(self, step: int) -> State:
        stage = self.plan.stages[np.searchsorted(self.ends, step)]
        return steps.state_shapes(self.shapes, stage, self.mesh)

    def _first_params(self, given: Params | None) -> Params:
        shardings = meshes.weight_shardings(self.shapes, self.mesh)
        if given is None:
            return steps.initialize(self.plan, self.seed, shardings)
        offered = dict(jax.tree.leaves_with_path(given))

        def take(path: jax.tree_util.KeyPath, wanted: jax.ShapeDtypeStruct) -> np.ndarray:
            if path not in offered or offered[path].shape != wanted.shape:
                name = jax.tree_util.keystr(path, simple=True, separator="/")
                raise InputError(f"train.init_from has no weights {name} of shape {wanted.shape}")
            return offered[path]

        return steps.placed(jax.tree.map_with_path(take, self.shapes), shardings)

    def _run_stage(self, index: int, state: State, step: int) -> State:
        stage, end, settings = self.plan.stages[index], self.ends[index], self.settings
        start = end - stage.steps
        shapes = steps.state_shapes(self.shapes, stage, self.mesh)
        if step == start:
            shardings = jax.tree.map(lambda leaf: leaf.sharding, shapes.optimizer)
            initialize = jax.jit(stage.optimizer.init, out_shardings=shardings)
            state = State(state.params, initialize(state.params))
        if step == 0:
            self.workdir.checkpoints.require_usable(state)
        update = steps.compile_step(stage, shapes, settings, self.mesh)
        validate = stage.validation and self._validator(stage.validation)
        key = jax.random.fold_in(jax.random.key(self.seed), index + 1)
        order_seed = int(np.random.SeedSequence([self.seed, index]).generate_state(1)[0] >> 1)
        stream = batches.training_batches(
            stage.examples,
            settings.batch_size,
            order_seed,
            step - start,
            self.mesh,
            settings.prefetch,
        )

        def advance(state: State, first: int, last: int) -> tuple[State, Batch, dict[str, float]]:
            began, waited, history = time.perf_counter(), 0.0, []
            for done in range(first, last):
                waited -= time.perf_counter()
                batch = next(stream)
                waited += time.perf_counter()
                # Tracing some of JAX's own functions turns its global NaN check off in this thread.
                with jax.debug_nans(jax.debug_nans.value), jax.debug_infs(jax.debug_infs.value):
                    state, metrics = update(state, batch, key, np.int32(done - start), np.int32(-1))
                history.append(metrics)
                if jax.default_backend() == "cpu":  # Queued steps would starve its collectives.
                    jax.block_until_ready(metrics)
            latest = self._require_finite(history, first)
            if first > step:
                self.timing.examples += (last - first) * settings.batch_size
                self.timing.step_seconds += time.perf_counter() - began
                self.timing.input_seconds += waited
            return state, batch, latest

        with contextlib.closing(stream):
            done = step
            while done < end:
                is_profiled = settings.profile and done == step + 1
                stop = self._next_stop(done, end, 1 if done == step else None, is_profiled)
                with self._profiler() if is_profiled else contextlib.nullcontext():
                    state, batch, metrics = advance(state, done, stop)
                self.bar.set_postfix_str(f"{stage.name} loss {metrics['loss']:.4g}", refresh=False)
                self.bar.update(stop - done)
                done = stop
                validates = done % settings.validate_every == 0 or done == end
                terms = sorted(name for name in metrics if name.startswith(logs.TERM_GRADIENT))
                metrics = {name: x for name, x in metrics.items() if name not in terms}
                for term, name in enumerate(terms if validates else ()):
                    indices = np.int32(done - start - 1), np.int32(term)
                    copy = steps.copied_onto(state, shapes)  # The step consumes its state.
                    metrics[name] = float(update(copy, batch, key, *indices)[1][name])
                if validate and validates:
                    metrics |= {f"validation_{k}": v for k, v in validate(state.params).items()}
                    if stage.patience:
                        state, is_over = early_stopping.note(
                            state, metrics["validation_loss"], done, stage.patience, done == end
                        )
                        if is_over and done < end:
                            metrics["stopped_early_at"] = done
                            self.bar.update(end - done)
                            done = end
                is_due = (
                    validates
                    and bool(validate or terms)
                    or done % settings.log_every == 0
                    or done in (start + 1, end)
                )
                if self.log and is_due:
                    self.log.write(done, stage.name, metrics)
                self._save_if_due(done, end, state)
        return state

    def _next_stop(self, done: int, end: int, at_most: int | None, is_profiled: bool) -> int:
        """The next step after which there is something to check, log or save."""
        periods = [self.settings[f"{what}_every"] for what in ("log", "validate", "checkpoint")]
        stride = at_most or (_PROFILED_STEPS if is_profiled else _STEPS_BETWEEN_CHECKS)
        return min(end, done + stride, *((done // period + 1) * period for period in periods))

    def _profiler(self) -> contextlib.AbstractContextManager[object]:
        return jax.profiler.trace(os.fspath(self.workdir.path))

    def _require_finite(self, history: list[Metrics], first: int) -> dict[str, float]:
        for step, metrics in enumerate(jax.device_get(history), first + 1):
            values = {name: float(value) for name, value in metrics.items()}
            if broken := [name for name, value in values.items() if not math.isfinite(value)]:
                self.workdir.checkpoints.wait()
                saved = self.workdir.checkpoints.steps()
                kept = f"the checkpoint of step {saved[0]} is kept" if saved else "nothing is saved"
                raise RunError(
                    f"{', '.join(broken)} became NaN or infinite at step {step}; {kept}; "
                    "try a lower optimizer.learning_rate"
                )
        return {"loss": values["loss"], **values}

    def _save_if_due(self, step: int, end: int, state: State) -> None:
        self.workdir.checkpoints.raise_if_failed()
        stops = any(hosts.gather(len(self.signals)))
        if stops or step == end or step % self.settings.checkpoint_every == 0:
            if self.log:
                self.log.flush()
            self.workdir.checkpoints.start_saving(step, state, self.settings.keep_checkpoints)
        if stops:
            raise Interrupted(step, self.signals[0] if self.signals else signal.SIGTERM)
