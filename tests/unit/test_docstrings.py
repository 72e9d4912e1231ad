"""Every public name says what it takes and gives, and the examples run."""

import dataclasses
import doctest
import inspect
import re

import pytest

import timbre_jax
from tests.support import ROOT
from timbre_jax import descriptors, engine, losses
from timbre_jax.descriptors import cepstral, harmonic, spectral, temporal
from timbre_jax.engine.configs import building
from timbre_jax.pipelines import xamrt
from timbre_jax.pipelines.descriptor_vae.trained import TrainedDescriptorVAE
from timbre_jax.pipelines.jnd.trained import TrainedDistance
from timbre_jax.pipelines.perceptual_vae.trained import TrainedPerceptualVAE
from timbre_jax.pipelines.spinvae import searching
from timbre_jax.pipelines.spinvae.trained import TrainedSpinVAE
from timbre_jax.pipelines.vq_timbre.live import Stream
from timbre_jax.pipelines.vq_timbre.trained import TrainedVQTimbre
from timbre_jax.pipelines.xamrt.trained import FittedCorpus
from timbre_jax.synths import dx7, interface

_LISTED = "".join((ROOT / "docs" / page).read_text() for page in ("interface.md", "extending.md"))
_OWNERS = (
    *(timbre_jax, engine, building, descriptors, losses, xamrt, dx7, interface, searching),
    *(spectral, harmonic, cepstral, temporal, engine.Pipeline, xamrt.Tree, FittedCorpus, Stream),
    *(TrainedSpinVAE, TrainedPerceptualVAE, TrainedDescriptorVAE, TrainedVQTimbre, TrainedDistance),
)
PUBLIC = {
    f"{thing.__module__}.{thing.__qualname__}": thing
    for name in sorted(set(re.findall(r"`(?:\w+\.)?(\w+)[(`]", _LISTED)))
    for owner in _OWNERS
    if callable(thing := getattr(owner, name, None))
    and getattr(thing, "__module__", "").startswith("timbre_jax")
    and thing.__qualname__ != "NeuralModel.restore"  # Only a pipeline's `restore` is listed.
}


def undocumented(thing):
    text = (thing.__doc__ if inspect.isclass(thing) else inspect.getdoc(thing)) or ""
    if inspect.isclass(thing):
        names = (
            [f.name for f in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
        )
    else:
        signature = inspect.signature(thing)
        names = [name for name in signature.parameters if name != "self"]
        names += ["Returns"] * (signature.return_annotation not in (None, "None"))
    return [name for name in names if f"{name}:" not in text] if text else ["its docstring"]


def test_every_public_name_documents_its_arguments_and_result():
    assert len(PUBLIC) > 90
    assert {
        name: missing for name, thing in PUBLIC.items() if (missing := undocumented(thing))
    } == {}


@pytest.mark.parametrize("name", [name for name, x in PUBLIC.items() if ">>>" in (x.__doc__ or "")])
def test_an_example_gives_what_it_shows(name):
    thing = PUBLIC[name]
    scope = vars(inspect.getmodule(thing)).copy()
    example = doctest.DocTestParser().get_doctest(thing.__doc__, scope, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0
