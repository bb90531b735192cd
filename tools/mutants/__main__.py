"""Score the tests against a seeded random sample of cargo-mutants' mutants of spec, model and impl.

It works on a copy of the tracked files, and needs Linux, cargo-mutants and the packages in requirements.txt.
"""
import argparse
import os
import random
import shutil
import signal
import subprocess
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from planting import Copy
from switches import Mutant
from trials import build_tests, first_to_fail, measure

PROJECT = Path(__file__).resolve().parents[2]
# A mutant with a build of its own meets these test programs first, which may spare it the others.
QUICK_TO_BUILD = ["geometry", "raw"]


def copy_project(root: Path) -> Copy:
    files = subprocess.check_output(["git", "ls-files"], cwd=PROJECT, text=True).splitlines()
    # A file of an earlier copy may since have been removed. What was built from it can stay.
    for folder in {Path(file).parts[0] for file in files}:
        shutil.rmtree(root / folder, ignore_errors=True)
    for file in files:
        (root / file).parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(PROJECT / file, root / file)
    return Copy(root)


def draw(copy: Copy, mutants: list[Mutant], count: int) -> list[Mutant]:
    """The first `count` that compile."""
    sample: list[Mutant] = []
    drawn = 0
    while len(sample) < count and drawn < len(mutants):
        batch = mutants[drawn : drawn + (count - len(sample)) * 3 // 2 + 5]
        sample += copy.those_that_compile(batch)
        drawn += len(batch)
    return sample[:count]


def judge(copy: Copy, sample: list[Mutant], jobs: int) -> list[Mutant]:
    """Prints a line for each mutant, and returns those that no test catches."""
    switched = [mutant for mutant in sample if mutant.site]
    copy.plant(switched)
    tests, survivors = build_tests(copy.root), []
    kills: Counter[str] = Counter()

    def tell(mutant: Mutant, killer: str | None) -> None:
        if killer is None:
            survivors.append(mutant)
        print(f"{mutant.name}: " + (f"caught ({killer})" if killer else "SURVIVED"), flush=True)

    def try_switched(mutant: Mutant) -> None:
        reaching = [test for test in tests if mutant.number in test.reaches]
        tell(mutant, first_to_fail(reaching, mutant.number, kills))

    def killer_of_planted(mutant: Mutant) -> str | None:
        for target in [*QUICK_TO_BUILD, None]:
            built = {test.name for test in build_tests(copy.root, target)}
            if killer := first_to_fail([test for test in tests if test.name in built], mutant.number, kills):
                return killer
        return None

    with ThreadPoolExecutor(jobs) as pool:
        list(pool.map(measure, tests))
        list(pool.map(try_switched, switched))
    for mutant in sample:
        if mutant.site is None:
            copy.plant_alone(mutant)
            tell(mutant, killer_of_planted(mutant))
    return survivors


def main() -> None:
    parser = argparse.ArgumentParser(prog="tools/mutants", description=__doc__)
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--count", type=int, default=150, help="how many mutants that compile")
    parser.add_argument("--also", type=Path, help="a file that names further mutants, which do not count")
    parser.add_argument("--jobs", type=int, default=os.cpu_count())
    parser.add_argument("--scratch", type=Path, default=PROJECT / "target/mutants", help="where the copy is built")
    arguments = parser.parse_args()

    # A shell starts a background job with SIGINT ignored. The tests that send it would inherit that.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    scratch, mark = arguments.scratch.resolve(), ".mutants"
    if scratch.exists() and any(scratch.iterdir()) and not (scratch / mark).exists():
        parser.error(f"{scratch} holds files that this script did not make")
    scratch.mkdir(parents=True, exist_ok=True)
    (scratch / mark).touch()
    copy = copy_project(scratch)
    mutants = copy.list_mutants()
    print(f"cargo-mutants lists {len(mutants)} mutants", flush=True)
    random.Random(arguments.seed).shuffle(mutants)
    copy.add_switch()
    sample = draw(copy, mutants, arguments.count)
    names = arguments.also.read_text() if arguments.also else ""
    further = [mutant for mutant in mutants if mutant.name in names and mutant not in sample]
    survivors = judge(copy, sample + copy.those_that_compile(further), arguments.jobs)
    print(f"{len(set(sample) - set(survivors))} of the sample's {len(sample)} were caught")


if __name__ == "__main__":
    main()
