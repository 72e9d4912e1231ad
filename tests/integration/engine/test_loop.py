"""The loop, on a linear regression whose answers are known."""

import errno
import shutil
import threading

import jax
import jax.numpy as jnp
import numpy as np
import optax
import pytest

from timbre_jax import InputError, InputWarning, RunError
from timbre_jax.engine import configs
from timbre_jax.engine.devices import mesh
from timbre_jax.engine.plan import Examples, Plan, Stage, Validation, weighted_losses
from timbre_jax.engine.storage import checkpoints
from timbre_jax.engine.storage.workdirs import Workdir
from timbre_jax.engine.trainer import batches, logs, loop, optimizers

X = np.random.default_rng(0).normal(size=(24, 3)).astype(np.float32)
TRUTH = np.array([1.0, -2.0, 0.5], np.float32)
EXAMPLES = Examples(len(X), lambda rows: {"x": X[rows], "y": X[rows] @ TRUTH, "row": rows})


def squared_error(params, batch, key, step):
    return jnp.mean((batch["x"] @ params["w"] - batch["y"]) ** 2), {"rows": batch["row"].sum()}


def train(
    path, steps=(20,), loss=squared_error, validation=None, initial=None, patience=0, **settings
):
    settings = {"batch_size": 8, "log_every": 1, "checkpoint_every": 5} | settings
    config = configs.load_config("spinvae", {f"train.{key}": v for key, v in settings.items()})
    optimizer = optax.sgd(0.1, momentum=0.5)
    stages = [
        Stage(f"s{i}", n, EXAMPLES, loss, optimizer, validation, patience=patience)
        for i, n in enumerate(steps)
    ]
    plan, workdir = (
        Plan(lambda key: {"w": jnp.zeros(3)}, stages, {"generated": True}, ""),
        Workdir(path),
    )
    workdir.begin(config, plan)
    loop.train(plan, config, workdir, initial)
    return workdir.open_model().params["w"]


def logged(path, name):
    return [row[name] for row in logs.read_metrics(Workdir(path).path) if name in row]


def test_it_finds_the_answer_and_sees_each_example_once_an_epoch(tmp_path):
    np.testing.assert_allclose(train(tmp_path, (60,)), TRUTH, atol=1e-3)
    assert logged(tmp_path, "step") == list(range(1, 61))
    epochs = np.reshape(logged(tmp_path, "rows"), (20, 3))
    assert (epochs.sum(1) == sum(range(24))).all() and len(np.unique(epochs, axis=0)) > 10
    assert list(tmp_path.glob("events.out.tfevents.*"))


@pytest.mark.parametrize("first_leg", [(4,), (6,), (6, 3)])
def test_resuming_in_or_between_stages_changes_nothing(tmp_path, first_leg):
    train(tmp_path / "broken", first_leg)
    np.testing.assert_array_equal(
        train(tmp_path / "broken", (6, 7)), train(tmp_path / "whole", (6, 7))
    )
    assert logged(tmp_path / "broken", "loss") == logged(tmp_path / "whole", "loss")


@pytest.mark.parametrize("count", [3, 1024])
def test_few_and_many_examples_are_shuffled_anew_each_epoch(count):
    examples = Examples(count, lambda rows: {"row": rows})
    one_device = mesh.make_mesh(configs.load_config("jnd").mesh)
    stream = batches.training_batches(examples, count, 0, 0, one_device, 0)
    epochs = np.array([next(stream)["row"] for _ in range(6)])
    assert (np.sort(epochs) == np.arange(count)).all() and len(np.unique(epochs, axis=0)) > 2


def test_early_stopping_skips_the_rest_and_keeps_the_best_weights(tmp_path):
    # The weights pass this point on their way to the truth, and then leave it.
    passed = train(tmp_path / "short", (4,))
    validation = Validation(
        EXAMPLES, lambda p, batch: {"loss": 0 * batch["y"] + ((p["w"] - passed) ** 2).sum()}
    )
    found = train(tmp_path / "long", (500,), validation=validation, patience=6, validate_every=2)
    np.testing.assert_array_equal(found, passed)
    assert logged(tmp_path / "long", "stopped_early_at") == [10]
    assert logged(tmp_path / "long", "step") == [*range(1, 10), 500]


def test_early_stopping_keeps_the_latest_weights_if_no_validation_loss_is_finite(tmp_path, caplog):
    validation = Validation(EXAMPLES, lambda _, batch: {"loss": np.inf + batch["y"]})
    found = train(tmp_path / "a", validation=validation, patience=6, validate_every=2)
    np.testing.assert_array_equal(found, train(tmp_path / "b"))
    assert "No validation loss has been finite" in caplog.text


def test_accumulation_gives_the_same_weights(tmp_path):
    np.testing.assert_allclose(
        train(tmp_path / "a", (5,), accumulate=4), train(tmp_path / "b", (5,)), rtol=1e-5
    )


def test_validation_counts_each_example_once_when_the_last_batch_is_short(tmp_path):
    validation = Validation(Examples(11, EXAMPLES.gather), lambda _, batch: {"row": batch["row"]})
    train(tmp_path, (2,), validation=validation)
    assert logged(tmp_path, "validation_row") == [5]


def test_nan_stops_the_run_and_keeps_the_last_good_checkpoint(tmp_path):
    def exploding(params, batch, key, step):
        loss, metrics = squared_error(params, batch, key, step)
        return loss * jnp.where(step == 7, jnp.nan, 1), metrics

    with pytest.raises(RunError, match="loss.* became NaN .* step 8; the checkpoint of step 5"):
        train(tmp_path, loss=exploding, log_every=100)
    assert np.isfinite(Workdir(tmp_path).open_model().params["w"]).all()


def when_written(monkeypatch, then):
    """Calls `then(folder)` in the background, once the arrays of a tree are written."""
    start = checkpoints.start_writing_tree

    def start_writing(folder, tree):
        finish = start(folder, tree)
        return lambda: (finish(), then(folder))

    monkeypatch.setattr(checkpoints, "start_writing_tree", start_writing)


def test_training_goes_on_while_a_checkpoint_is_written(tmp_path, monkeypatch):
    expected, went_on, write = train(tmp_path / "b", (5,)), threading.Event(), logs.Log.write

    def note(log, step, *rest):
        write(log, step, *rest)
        if step == 9:
            went_on.set()

    def hold(folder):
        assert folder.parent.name != "5" or went_on.wait(60)

    monkeypatch.setattr(logs.Log, "write", note)
    when_written(monkeypatch, hold)
    train(tmp_path / "a", (10,))
    shutil.rmtree(tmp_path / "a" / "checkpoints" / "10")
    np.testing.assert_array_equal(Workdir(tmp_path / "a").open_model().params["w"], expected)


def test_a_full_disk_is_named_and_the_run_resumes(tmp_path, monkeypatch):
    train(tmp_path / "a", (5,))

    def fill_up(folder):
        raise OSError(errno.ENOSPC, "No space left on device")

    with monkeypatch.context() as patch, pytest.raises(RunError, match="disk is full"):
        when_written(patch, fill_up)
        train(tmp_path / "a", (12,))
    assert Workdir(tmp_path / "a").checkpoints.steps() == [5]
    np.testing.assert_array_equal(train(tmp_path / "a", (12,)), train(tmp_path / "b", (12,)))


@pytest.mark.parametrize("damage", ["cut", "swapped"])
def test_a_damaged_checkpoint_falls_back_to_the_one_before(tmp_path, damage):
    expected = train(tmp_path, (10,))
    newest = tmp_path / "checkpoints" / "10" / "params"
    if damage == "cut":
        for file in filter(lambda path: path.is_file(), newest.rglob("d/*")):
            file.write_bytes(file.read_bytes()[:9])
    else:  # Sound files with wrong numbers, which only the checksum can tell.
        newest.rename(tmp_path / "aside")
        checkpoints.write_tree(newest, {"w": jnp.array(expected[::-1])})
    with pytest.warns(InputWarning, match="10: damaged"):
        np.testing.assert_array_equal(train(tmp_path, (10,)), expected)
    assert logged(tmp_path, "step") == list(range(1, 11))


def test_a_run_starts_from_given_weights_of_the_right_shape(tmp_path):
    train(tmp_path / "a", (1,), initial={"w": TRUTH, "unused": TRUTH})
    assert logged(tmp_path / "a", "loss") == [pytest.approx(0, abs=1e-9)]
    with pytest.raises(InputError, match=r"no weights w of shape \(3,\)"):
        train(tmp_path / "b", (1,), initial={"w": TRUTH[:2]})


@pytest.mark.parametrize("accumulate", [1, 2])
def test_each_weighted_terms_gradient_is_logged_and_changes_nothing(tmp_path, accumulate):
    def two_terms(params, batch, key, step):
        terms = {"far": (params["w"] * TRUTH).sum(), "near": params["w"][0]}
        return weighted_losses(terms, {"far": 3.0, "near": 0.25}, {})

    settings = {"validate_every": 2, "accumulate": accumulate}
    found = train(tmp_path / "a", (5,), two_terms, **settings)
    assert logged(tmp_path / "a", "gradient_norm_near") == [0.25] * 3
    assert logged(tmp_path / "a", "gradient_norm_far") == pytest.approx(
        [3 * np.linalg.norm(TRUTH)] * 3
    )
    unmeasured = train(tmp_path / "b", (5,), lambda *inputs: two_terms(*inputs)[:2], **settings)
    np.testing.assert_array_equal(found, unmeasured)
    (section,) = logs.training_section(Workdir(tmp_path / "a").path)
    assert section.blocks[-1].description == "Each term's gradient"


@pytest.mark.parametrize("name", ["cello [take 2]", "what? **all** 100%41 #1"])
def test_a_folders_name_is_no_pattern(tmp_path, name):
    train(tmp_path / name / "run", (3,))
    np.testing.assert_array_equal(train(tmp_path / name / "run", (6,)), train(tmp_path / "b", (6,)))


def test_a_run_that_cannot_save_does_not_train(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "start_writing_tree", lambda folder, tree: folder.mkdir)
    with pytest.raises(RunError, match="cannot be saved here"):
        train(tmp_path)
    assert not logged(tmp_path, "loss") and not list((tmp_path / "checkpoints").iterdir())


def test_the_profiler_writes_a_trace(tmp_path):
    train(tmp_path, (3,), profile=True)
    assert list(tmp_path.rglob("*.xplane.pb"))


@pytest.mark.parametrize("name", ["adam", "muon"])
def test_skipping_unused_modules_changes_no_weight_and_saves_their_work(name):
    params = {part: {"kernel": jnp.ones((4, 4))} for part in ("used", "unused")}
    grads = {"used": {"kernel": jnp.eye(4)}, "unused": {"kernel": jnp.zeros((4, 4))}}
    whole = optimizers.BUILDERS[name](lambda step: 0.1)
    results, flops = [], []
    for optimizer in (whole, optimizers.skipping(whole, ["unused"])):
        update = jax.jit(optimizer.update).lower(grads, whole.init(params), params).compile()
        results.append(update(grads, whole.init(params), params))
        flops.append(update.cost_analysis()["flops"])
    jax.tree.map(np.testing.assert_array_equal, *results)
    assert flops[1] < 0.7 * flops[0]


def test_vectors_may_learn_faster_than_kernels():
    params = {"kernel": jnp.ones((4, 4)), "bias": jnp.ones(4), "queries": jnp.ones((2, 4))}
    changes = {"optimizer.name": "adam", "optimizer.vector_rate_factor": 5.0}
    config = configs.load_config("spinvae", changes | {"optimizer.learning_rate": 0.01})
    optimizer = optimizers.make_optimizer(config, 10)
    updates, _ = optimizer.update(params, optimizer.init(params), params)
    # Adam's first step is the learning rate itself.
    for name, step in (("kernel", 0.01), ("bias", 0.05), ("queries", 0.05)):
        np.testing.assert_allclose(updates[name], -step, rtol=1e-4)


@pytest.mark.parametrize("b2", [0.5, 0.999])
def test_adam_forgets_a_large_gradient_at_the_rate_that_is_set(b2):
    changes = {"name": "adam", "adam_b2": b2, "learning_rate": 1.0, "clip_norm": 0.0}
    config = configs.load_config("spinvae", {f"optimizer.{k}": v for k, v in changes.items()})
    optimizer = optimizers.make_optimizer(config, 10)
    _, state = optimizer.update({"bias": jnp.full(1, 9.0)}, optimizer.init({"bias": jnp.ones(1)}))
    updates, _ = optimizer.update({"bias": jnp.ones(1)}, state)
    mean, square = (0.9 * 9 + 1) / 1.9, (b2 * 81 + 1) / (b2 + 1)
    np.testing.assert_allclose(updates["bias"], -mean / square**0.5, rtol=1e-4)
