"""`studio`, `listen` and `analyse`."""

import argparse
import tempfile
from pathlib import Path

from timbre_jax.commands.command import Command, add_code, expanded_path
from timbre_jax.errors import InputError, needing_extra


def _add_port(parser: argparse.ArgumentParser, default: int) -> None:
    def port(text: str) -> int:
        if not text.isdecimal() or int(text) > 65_535:
            raise argparse.ArgumentTypeError(f"{text!r} is not from 0 to 65535")
        return int(text)

    parser.add_argument(
        "--port", type=port, default=default, help=f"0 takes any free one ({default})"
    )


def _studio_arguments(parser: argparse.ArgumentParser) -> None:
    _add_port(parser, 8750)
    parser.add_argument(
        "--model", action="append", default=[], help="use your own in its tab; repeat for more"
    )
    add_code(parser)
    parser.add_argument("--no-browser", action="store_true", help="only print the address")


def _studio(arguments: argparse.Namespace) -> None:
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
        serving.serve(
            app.make_app(Path(folder), arguments.model), serving.LOOPBACK, arguments.port, announce
        )


def _listen_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("config", type=expanded_path, metavar="TEST.toml")
    parser.add_argument(
        "--answers", type=expanded_path, help="the file that keeps all (TEST.sqlite)"
    )
    _add_port(parser, 8751)
    add_code(parser)
    parser.add_argument("--network", action="store_true", help="let other machines take the test")


def _listen(arguments: argparse.Namespace) -> None:
    with needing_extra("studio", "A listening test"):
        from timbre_jax.studio import participants, serving
    from timbre_jax.studio import listening_tests

    store = listening_tests.prepare(
        arguments.config, arguments.answers or arguments.config.with_suffix(".sqlite")
    )

    def announce(port: int) -> None:
        reach = f", and on port {port} of this machine's other addresses" * arguments.network
        print(f"The test is at http://{serving.LOOPBACK}:{port}/{reach}", flush=True)
        print(f"Answers go to {store.path} (Ctrl-C stops it)", flush=True)

    address = "0.0.0.0" if arguments.network else serving.LOOPBACK
    serving.serve(
        participants.make_app(store, not arguments.network), address, arguments.port, announce
    )


def _analyse_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "answers", type=expanded_path, metavar="ANSWERS", help="a test's .sqlite file, or a table"
    )
    parser.add_argument("--out", required=True, type=expanded_path, help="the folder to write")
    parser.add_argument(
        "--clusters", type=int, help="of expressions or of listeners (found from the data)"
    )


def _analyse(arguments: argparse.Namespace) -> None:
    from timbre_jax.studio import listening_tests

    if arguments.clusters is not None and arguments.clusters < 1:
        raise InputError("--clusters must be at least 1")
    listening_tests.analyse(arguments.answers, arguments.out, arguments.clusters)


COMMANDS = (
    Command(
        "studio",
        "Try every model in the browser.",
        "studio --port=8750",
        _studio_arguments,
        _studio,
    ),
    Command("listen", "Serve a listening test.", "listen ratings.toml", _listen_arguments, _listen),
    Command(
        "analyse",
        "Analyse a listening test's answers.",
        "analyse ratings.sqlite --out=analysis",
        _analyse_arguments,
        _analyse,
    ),
)
