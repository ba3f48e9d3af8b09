"""Test every guarantee of many random problems.

python -m benchmarks.oracle [--problems 5000] [--first 0] [--parameters] [--fault NAME]
"""

import argparse
import logging
import sys
import time
import traceback
from collections import Counter
from contextlib import nullcontext, suppress

from numpy.random import default_rng

from benchmarks.oracle.claims import judge
from benchmarks.oracle.draw import draw_case
from benchmarks.oracle.faults import FAULTS, can_show
from benchmarks.oracle.parametric import ParametricTrial


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--problems", type=int, default=5000)
    parser.add_argument("--first", type=int, default=0, help="the first problem's seed")
    parser.add_argument("--parameters", action="store_true", help="draw curves and designs")
    parser.add_argument("--fault", choices=FAULTS, help="put it back, and stop at the third find")
    options = parser.parse_args()
    logging.disable()
    claims, problems = Counter(), Counter()
    with suppress(KeyboardInterrupt), FAULTS.get(options.fault, nullcontext)():
        for seed in range(options.first, options.first + options.problems):
            if options.fault and not can_show(options.fault, draw_case(default_rng(seed))):
                continue
            problems["drawn"] += 1
            print(f"problem {seed}", end="\r", file=sys.stderr)
            try:
                verdict = judge(seed, ParametricTrial if options.parameters else None)
            except Exception as error:
                print(
                    f"problem {seed}: {error!r} in {traceback.extract_tb(error.__traceback__)[-1]}",
                    flush=True,
                )
                problems["raised"] += 1
                continue
            claims += verdict.claims
            problems.update(verdict.notes)
            if verdict.false:
                print(verdict.false[0], flush=True)
                problems["with a false guarantee"] += 1
                if options.fault and problems["with a false guarantee"] == 3:
                    break
    print(f"problems: {dict(problems)}, in {time.process_time():.0f} s")
    print(f"{claims.total()} guarantees: {dict(claims.most_common())}")
    return bool(problems["with a false guarantee"] or problems["raised"])


if __name__ == "__main__":
    sys.exit(main())
