import copy
import re

import pytest

from tests.support import ROOT
from timbre_jax import InputError, InputWarning
from timbre_jax.compat import migrations
from timbre_jax.engine import configs, registry
from timbre_jax.engine.sweeps.trials import plan_trials
from timbre_jax.engine.trainer import optimizers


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
        ("~draft.py", {}, "~draft.py"),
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


def test_a_key_that_pipelines_share_has_one_type_and_one_documented_meaning():
    flat = [configs.flatten(configs.load_config(name)) for name in registry.names()]
    table = (ROOT / "docs" / "training.md").read_text()
    documented = re.findall(r"`([a-z_.]+)[`=]", "".join(re.findall(r"(?m)^\|.*?\|", table)))
    for key in set().union(*flat) - {"pipeline"}:
        having = [own[key] for own in flat if key in own]
        assert len(set(map(type, having))) == 1 and (len(having) == 1 or key in documented), key
    split = {"data.split_seed", "data.validation_share", "data.test_share"}
    trained = split | {"train.steps", "train.checkpoint_every"}
    for own in flat:
        assert {"seed", "data.path", "data.generated", "evaluation.examples"} <= own.keys()
        assert trained <= own.keys() if "optimizer.name" in own else not trained & own.keys()


@pytest.mark.parametrize("pipeline", sorted(set(registry.names()) - {"jnd"}))
def test_the_design_is_one_key_away_in_both_directions(pipeline):
    default, paper = (configs.load_config(f"{pipeline}:{size}") for size in ("default", "paper"))
    by_flag, by_hand = (
        configs.load_config(pipeline, {"model.design": "paper"}),
        copy.deepcopy(default),
    )
    by_hand.model.design = "paper"
    partial = configs.completed({"pipeline": pipeline, "model": {"design": "paper"}})
    assert by_flag == by_hand == partial != default
    registry.check(by_flag)
    released = migrations.frozen_defaults(pipeline)
    for key, value in configs.flatten(by_flag).items():
        # A value that the default has since changed stays as this flag first gave it.
        sources = configs.flatten(default), configs.flatten(paper), released
        assert value in [source.get(key) for source in sources], key
    by_hand.model.design = "default"
    assert by_hand == default
    registry.check(configs.load_config(f"{pipeline}:paper", {"model.design": "default"}))


def test_only_a_pipelines_edge_reads_the_config():
    edges = "pipeline.py", "trained.py", "searching.py"  # The last is the base of SPINVAE's model.
    for path in (ROOT / "timbre_jax" / "pipelines").rglob("*.py"):
        assert path.name in edges or "ConfigDict" not in path.read_text()


@pytest.mark.parametrize("pipeline", registry.names())
def test_every_size_passes_and_no_key_takes_an_impossible_number(pipeline):
    has_small = pipeline not in ("xamrt", "jnd")
    for size in ("quick", "paper", *["paper_small"] * has_small):
        registry.check(configs.load_config(f"{pipeline}:{size}"))
    for key, value in configs.flatten(configs.load_config(pipeline)).items():
        if type(value) in (int, float) and not key.endswith(("_db", "mesh.data")):
            for impossible in ("-1", "nan", "inf", "1e30"):
                with pytest.raises(InputError, match=key):
                    registry.check(configs.load_config(pipeline, {key: impossible}))


def test_the_papers_schedule_warms_up_for_20_of_220_epochs():
    rate = optimizers.learning_rate(configs.load_config("spinvae:paper"), 22_000)
    assert [rate(step) for step in (1000, 2000, 22_000)] == pytest.approx(
        [2e-4, 4e-4, 4e-6], rel=1e-3
    )


LINKED = {
    "a few keys": """
    config = ConfigDict(dict(pipeline="spinvae", model=dict(width=8)))
    config.model.hidden_width = 4 * config.model.get_ref("width")""",
    "a loaded config": """
    config = timbre_jax.load_config("spinvae")
    config.model.hidden_width = 4 * config.model.get_ref("width")""",
    "a whole copy": """
    config = ConfigDict(timbre_jax.load_config("spinvae").to_dict())
    config.model.hidden_width = 4 * config.model.get_ref("width")
    config = configs.sized(config, "wide", wide={"model.width": 256})
    assert config.model.hidden_width == 1024""",
}


@pytest.mark.parametrize("kind", LINKED)
def test_a_linked_key_follows_until_it_is_set_itself(kind, tmp_path):
    head = "import timbre_jax\nfrom timbre_jax.engine import configs\n"
    head += "from ml_collections import ConfigDict\ndef get_config():"
    (file := tmp_path / "linked.py").write_text(f"{head}{LINKED[kind]}\n    return config\n")
    config = configs.load_config(str(file), {"model.width": "16"})
    assert (config.model.width, config.model.hidden_width) == (16, 64)
    trials = plan_trials(config, ["model.width=24,32"], 0, tmp_path)
    assert [trial.config["model"]["hidden_width"] for trial in trials] == [96, 128]
    assert config.model.hidden_width == 64
    both = {"model.hidden_width": "5", "model.width": "16"}
    assert configs.load_config(str(file), both).model.hidden_width == 5


def test_one_item_of_a_list_can_be_set():
    changes = {"model.channels": "4,5,6", "model.channels[0]": "8", "model.channels[-1]": "9"}
    assert configs.load_config("jnd", changes).model.channels == (8, 5, 9)
    for key in ("model.channels[99]", "seed[0]"):
        with pytest.raises(InputError, match="no such item"):
            configs.load_config("jnd", {key: "8"})
