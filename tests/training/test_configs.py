import pytest

from tests.support import ROOT
from timbre_jax import InputError, InputWarning
from timbre_jax.jobs import registry
from timbre_jax.training import configs, optimizers


def test_a_name_and_a_path_give_the_same_config():
    by_path = configs.load_config(f"{ROOT}/configs/spinvae.py:quick")
    assert by_path == configs.load_config("spinvae:quick") != configs.load_config("spinvae")


def test_text_takes_the_type_of_its_key():
    changes = {"train.steps": "1e4", "loss.beta": "1", "train.remat": "True", "data.path": "7"}
    config = configs.load_config("spinvae", changes)
    assert repr([config[key] for key in changes]) == "[10000, 1.0, True, '7']"


@pytest.mark.parametrize(
    ("spec", "changes", "message"),
    [
        ("spinva", {}, "shipped ones are .*spinvae"),
        ("spinvae:huge", {}, "sizes are quick, paper"),
        ("spinvae", {"train.setps": 1}, "did you mean train.steps"),
        ("spinvae", {"beta": 1}, "did you mean loss.beta"),
        ("spinvae", {"train.steps": "1.5"}, "train.steps must be a whole number"),
    ],
)
def test_mistakes_get_a_suggestion(spec, changes, message):
    with pytest.raises(InputError, match=message):
        configs.load_config(spec, changes)


def test_a_list_may_be_bare_words():
    config = configs.load_config("perceptual_vae", {"evaluation.words": "warm, bright"})
    assert config.evaluation.words == ("warm", "bright")
    assert configs.load_config("perceptual_vae", {"data.words": ("a", "b")}).data.words == "a,b"
    with pytest.raises(InputError, match="must be a list like"):
        configs.load_config("jnd", {"model.channels": "4,wide"})


def test_a_users_file_needs_only_its_changes_and_its_faults_are_named(tmp_path):
    def load(body):
        (tmp_path / "mine.py").write_text(f"def get_config():\n    {body}")
        return configs.load_config(str(tmp_path / "mine.py"))

    own = load("return dict(pipeline='jnd', train=dict(steps=1e3))")
    assert own == configs.load_config("jnd", {"train.steps": 1000})
    with pytest.warns(InputWarning, match="no key train.setps; did you mean train.steps"):
        load("return dict(pipeline='jnd', train=dict(setps=1))")
    for body, message in (
        ("return steps", "mine.py, line 2: NameError"),
        ("return (", "mine.py: SyntaxError.*line 2"),
        ("pass", "must return the config"),
        ("return {}", "unknown pipeline None"),
        ("return dict(pipeline='jnd', train=3)", "where a section belongs"),
    ):
        with pytest.raises(InputError, match=message):
            load(body)


def test_earlier_names_of_keys_still_count():
    stored = configs.completed({"pipeline": "perceptual_vae", "data": {"window": "hamming"}})
    assert stored.data.window_shape == "hamming" and "window" not in stored.data
    data = configs.load_config("spinvae", {"data.held_out_share": "0.05"}).data
    assert data.validation_share == data.test_share == 0.05


def test_a_key_means_one_thing_in_every_pipeline():
    flat = [configs.flatten(configs.load_config(name)) for name in registry.names()]
    for key in set().union(*flat):
        assert len({type(own[key]) for own in flat if key in own}) == 1, key
    everywhere = {"seed", "data.path", "data.generated", "train.steps", "train.checkpoint_every"}
    split = {"data.split_seed", "data.validation_share", "data.test_share"}
    for own in flat:
        assert everywhere | {"evaluation.examples", "sweep.rank_by"} <= own.keys()
        assert "optimizer.name" not in own or split <= own.keys()


@pytest.mark.parametrize("pipeline", registry.names())
def test_every_size_passes_and_no_key_takes_an_impossible_number(pipeline):
    for size in ("quick", "paper"):
        registry.check(configs.load_config(f"{pipeline}:{size}"))
    for key, value in configs.flatten(configs.load_config(pipeline)).items():
        if type(value) in (int, float) and not key.endswith(("_db", "mesh.data")):
            for impossible in ("-1", "nan", "inf", "1e30"):
                with pytest.raises(InputError, match=key):
                    registry.check(configs.load_config(pipeline, {key: impossible}))


def test_the_papers_schedule_warms_up_for_20_of_220_epochs():
    rate = optimizers.learning_rate(configs.load_config("spinvae:paper").optimizer, 22_000)
    assert [rate(step) for step in (1000, 2000, 22_000)] == pytest.approx(
        [2e-4, 4e-4, 4e-6], rel=1e-3
    )
