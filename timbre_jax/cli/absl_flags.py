"""absl's and JAX's own flags, such as `--flagfile` and `--jax_debug_nans`."""

import os
import re
import sys

from timbre_jax.errors import InputError

_HELP = ("--help", "-h")
_JAX = re.compile("--(no)?jax_")
_OF_APP = re.compile("--(only_check_args|pdb|pdb_post_mortem|profile_file|run_with_\\w+)(=|$)")


def need_app(words: list[str]) -> bool:
    """Whether one of the flags acts only under `absl.app.run`."""
    from absl import flags

    try:
        return any(map(_OF_APP.match, flags.FLAGS.read_flags_from_files(words[1:])))
    except flags.Error:
        return False  # `take` names the cause.


def take(words: list[str]) -> list[str]:
    """Expands flag files, applies those flags, and returns the other words.

    The first word is the program's or command's name.
    """
    from absl import app, flags  # noqa: F401  (It defines absl's own flags.)

    try:
        given = flags.FLAGS.read_flags_from_files(words[1:])
        is_for_jax = any(map(_JAX.match, given))
        if is_for_jax:
            import jax

            if not jax.config.use_absl:
                jax.config.config_with_absl()
        # Our help is shorter than absl's, and has an example.
        rest = flags.FLAGS([words[0], *(w for w in given if w not in _HELP)], known_only=True)
    except flags.Error as error:
        raise InputError(str(error).removeprefix("ERROR:: ")) from error
    for name in [name for name in flags.FLAGS if name.startswith("jax_") and is_for_jax]:
        if flags.FLAGS[name].present:
            jax.config.update(name, value := flags.FLAGS[name].value)
            os.environ[name.upper()] = str(value)  # For the processes of a sweep's trials.
    return rest + [word for word in given if word in _HELP]


def sets_logging() -> bool:
    """Whether the user has asked for libraries' messages."""
    flags = getattr(sys.modules.get("absl.flags"), "FLAGS", {})
    names = ("verbosity", "logger_levels", "jax_logging_level")
    return any(name in flags and flags[name].present for name in names)
