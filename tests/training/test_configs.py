import pytest

from tests.support import ROOT
from timbre_jax import InputError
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


def test_the_papers_schedule_warms_up_for_20_of_220_epochs():
    rate = optimizers.learning_rate(configs.load_config("spinvae:paper").optimizer, 22_000)
    assert [rate(step) for step in (1000, 2000, 22_000)] == pytest.approx(
        [2e-4, 4e-4, 4e-6], rel=1e-3
    )
