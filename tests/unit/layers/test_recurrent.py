import flax.linen as nn
import jax
import numpy as np

from timbre_jax.layers.recurrent import GRU


def test_the_gru_and_its_gradients_agree_with_flaxs_cell():
    inputs = np.random.default_rng(0).normal(size=(2, 7, 3)).astype(np.float32)
    state = inputs[:, :4, 0] / 3
    params = GRU(4).init(jax.random.key(0), inputs, state)["params"]

    def ours(params, inputs, state):
        return GRU(4).apply({"params": params}, inputs, state)[0]

    def theirs(params, inputs, state):
        cell = {}
        for index, gate in enumerate("rzn"):
            cell[f"i{gate}"] = jax.tree.map(
                lambda x, i=index: x[..., 4 * i : 4 * i + 4], params["Dense_0"]
            )
            cell[f"h{gate}"] = {"kernel": params["recurrent_kernel"][:, 4 * index : 4 * index + 4]}
        cell["hn"]["bias"] = np.zeros(4, np.float32)
        return nn.RNN(nn.GRUCell(4)).apply({"params": {"cell": cell}}, inputs, initial_carry=state)

    both = [
        jax.value_and_grad(lambda *x, f=f: (f(*x) ** 3).sum(), (0, 1, 2))(params, inputs, state)
        for f in (ours, theirs)
    ]
    jax.tree.map(lambda a, b: np.testing.assert_allclose(a, b, atol=1e-5), *both)
