import argparse
import itertools
import shutil
import tempfile
import traceback
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import benchmarks.faults
from benchmarks.faults.kinds import KINDS, Tally, endure
from benchmarks.tables import header, row

# Each round is a study on each site, with these shares of the faults. The last three are dear, as
# each of their coordinators starts new workers.
_SHARES = {"dask": 0.48, "blind": 0.28, "local": 0.05, "batch": 0.07, "shared": 0.12}
_ROUND = 200  # faults


def _study(site: str, faults: int, seed: int) -> Tally | None:
    """A study that fails says so at once, and leaves its folder."""
    folder = Path(tempfile.mkdtemp(prefix=f"mrm-faults-{site}-{seed}-"))
    kinds = list(itertools.islice(itertools.cycle(KINDS[site]), seed, seed + faults))
    try:
        tally = endure(folder, site, kinds, seed)
    except Exception:
        traceback.print_exc()
        return None
    shutil.rmtree(folder)
    row(site, seed, faults, tally.results, tally.repeated)
    return tally


def main() -> None:
    parser = argparse.ArgumentParser(description=benchmarks.faults.__doc__)
    parser.add_argument("--faults", type=int, default=1000)
    parser.add_argument("--seed", type=int, default=1)
    options = parser.parse_args()
    studies = [
        (site, round(share * min(_ROUND, options.faults - done)), options.seed + done // _ROUND)
        for done in range(0, options.faults, _ROUND)
        for site, share in _SHARES.items()
    ]
    header("site", "seed", "faults", "results", "repeated")
    with ThreadPoolExecutor(4) as pool:
        tallies = list(pool.map(_study, *zip(*studies, strict=True)))
    if None in tallies:
        raise SystemExit(f"{tallies.count(None)} of {len(tallies)} studies failed")
    kinds = sum((tally.kinds for tally in tallies), Counter())
    header("fault", "times")
    for kind, times in kinds.most_common():
        row(kind.replace("_", " "), times)
    results, repeated = sum(t.results for t in tallies), sum(t.repeated for t in tallies)
    print(f"\n{kinds.total()} faults, {results} results; none lost, none counted twice")
    print(f"{repeated} calls repeated, each because its own worker was killed")


if __name__ == "__main__":
    main()
