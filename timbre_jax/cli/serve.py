"""`studio`, `listen` and `analyse`."""

import argparse
import tempfile
from pathlib import Path

from timbre_jax.commands import flags
from timbre_jax.commands.command import Decorator, command, example, expanded_path, flag
from timbre_jax.errors import InputError, needing_extra


def _port(text: str) -> int:
    if not text.isdecimal() or int(text) > 65_535:
        raise argparse.ArgumentTypeError(f"{text!r} is not from 0 to 65535")
    return int(text)


def _port_flag(default: int) -> Decorator:
    return flag("--port", type=_port, default=default, help=f"0 takes any free one ({default})")


@command("studio", "Try every model in the browser.")
@example("studio --port=8750")
@_port_flag(8750)
@flag("--model", action="append", default=[], help="use your own in its tab; repeat for more")
@flags.synth
@flags.code
@flag("--no-browser", action="store_true", help="only print the address")
def studio(arguments: argparse.Namespace) -> None:
    import sys
    import threading
    import webbrowser

    with needing_extra("studio", "The studio"):
        from timbre_jax.studio import app, serving

    def announce(port: int) -> None:
        address = f"http://{serving.LOOPBACK}:{port}/"
        print(f"The studio is at {address} (Ctrl-C stops it)", flush=True)
        if not arguments.no_browser and sys.stdout.isatty():
            threading.Thread(target=webbrowser.open, args=(address,), daemon=True).start()

    with tempfile.TemporaryDirectory(prefix="timbre-jax-studio-") as folder:
        site = app.make_app(Path(folder), arguments.model, arguments.synth)
        serving.serve(site, serving.LOOPBACK, arguments.port, announce)


@command("listen", "Serve a listening test.")
@example("listen ratings.toml")
@flag("config", type=expanded_path, metavar="TEST.toml")
@flag("--answers", type=expanded_path, help="the file that keeps all (TEST.sqlite)")
@_port_flag(8751)
@flags.code
@flag("--network", action="store_true", help="let other machines take the test")
def listen(arguments: argparse.Namespace) -> None:
    with needing_extra("studio", "A listening test"):
        from timbre_jax.studio import participants, serving
    from timbre_jax.studio import listening_tests

    answers = arguments.answers or arguments.config.with_suffix(".sqlite")
    store = listening_tests.prepare(arguments.config, answers)

    def announce(port: int) -> None:
        reach = f", and on port {port} of this machine's other addresses" * arguments.network
        print(f"The test is at http://{serving.LOOPBACK}:{port}/{reach}", flush=True)
        print(f"Answers go to {store.path} (Ctrl-C stops it)", flush=True)

    address = "0.0.0.0" if arguments.network else serving.LOOPBACK
    site = participants.make_app(store, not arguments.network)
    serving.serve(site, address, arguments.port, announce)


@command("analyse", "Analyse a listening test's answers.")
@example("analyse ratings.sqlite --out=analysis")
@flag("answers", type=expanded_path, metavar="ANSWERS", help="a test's .sqlite file, or a table")
@flag("--out", required=True, type=expanded_path, help="the folder to write")
@flag("--clusters", type=int, help="of expressions or of listeners (found from the data)")
def analyse(arguments: argparse.Namespace) -> None:
    from timbre_jax.studio import listening_tests

    if arguments.clusters is not None and arguments.clusters < 1:
        raise InputError("--clusters must be at least 1")
    listening_tests.analyse(arguments.answers, arguments.out, arguments.clusters)
