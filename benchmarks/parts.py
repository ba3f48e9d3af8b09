"""The command line of a benchmark that has several parts."""

import argparse
from collections.abc import Callable


def run_parts(description: str | None, *parts: Callable[..., None], seeds: int = 0) -> None:
    """Run the parts that are named, or all. If there are `seeds`, each part is given a range."""
    by_name = {part.__name__: part for part in parts}
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("parts", nargs="*", metavar="PART", help=", ".join(by_name))
    if seeds:
        parser.add_argument("--seeds", type=int, default=seeds)
        parser.add_argument("--first-seed", type=int, default=3000)
    options = parser.parse_args()
    given = [range(options.first_seed, options.first_seed + options.seeds)] if seeds else []
    for name in options.parts or by_name:
        by_name[name](*given)
