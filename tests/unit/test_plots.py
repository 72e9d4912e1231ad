"""Pictures' labels."""

from timbre_jax.report import plots


def test_a_log_axis_is_labelled_with_plain_numbers():
    with plots.panels(1) as figure:
        figure.axes[0].loglog([1, 100], [0.2, 0.7])
    labels = [label.get_text() for label in figure.axes[0].get_xticklabels()]
    assert {"1", "10", "100"} <= set(labels)
    assert not any("$" in x.get_text() for x in figure.axes[0].get_yticklabels(which="both"))
