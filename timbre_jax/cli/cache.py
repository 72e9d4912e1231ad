"""`cache`."""

import argparse

from timbre_jax.commands.command import command, example, flag


@command("cache", "Show the cache's size, or clear it.")
@example("cache --clear")
@flag("--clear", action="store_true", help="remove all that no running job uses")
def run(arguments: argparse.Namespace) -> None:
    from timbre_jax.data import cache, pruning

    root, most_bytes = cache.cache_folder(), pruning.limit()
    if arguments.clear:
        pruning.prune(root, 0)
    entries = pruning.entries(root)
    sizes = {kind: sum(e.size for e in entries if e.kind == kind) for kind in pruning.KINDS}
    sizes["total"] = sum(sizes.values())
    sizes["in use"] = sum(entry.size for entry in entries if entry.is_claimed)
    print(root)
    for name, size in sizes.items():
        print(f"  {name:10}{size / 1e6:10,.1f} MB")
    print(f"The limit is {most_bytes / 1e9:g} GB; {pruning.LIMIT_VARIABLE} sets it.")
