"""Score `fsref conform` against the programs of fsref-faulty, with one bug at a time.

A bug is caught if it fails a case that the same program passes without it. It is noted if it only gets
such a case noted, as one does that breaks just a ruling.
"""
import argparse
import json
import shlex
import subprocess
import tempfile
from collections import Counter, defaultdict
from dataclasses import dataclass
from pathlib import Path

RELEASE = Path(__file__).resolve().parents[2] / "target/release"

# For each kind of program: the flag of `conform`, and the placeholders.
WAYS = {
    "reader": ("--reader", "{image} {offset} {out}"),
    "lister": ("--reader", "{image} {offset}"),
    "writer": ("--writer", "{dir} {image} {size}"),
    "checker": ("--checker", "{image} {offset}"),
    "adapter": ("--adapter", ""),
}

# Most bugs show in the first part, and so do not wait for the rest.
PARTS = [["--skip", "large/", "--shard", f"{part}/4"] for part in (1, 2, 3, 4)] + [["--filter", "large/"]]

# A status and a case. The statuses sort from the worst.
Complaint = tuple[str, str]


@dataclass(frozen=True)
class Program:
    way: str
    profile: str
    bug: str
    sentence: str


@dataclass(frozen=True)
class Judge:
    fsref: Path
    faulty: Path

    def programs(self) -> list[Program]:
        listed = subprocess.check_output([self.faulty, "list"], text=True)
        return [Program(*line.split("\t")) for line in listed.splitlines()]

    def complaints(self, program: Program, choice: list[str]) -> set[Complaint]:
        flag, placeholders = WAYS[program.way]
        command = f"{shlex.quote(str(self.faulty))} {program.way} {program.profile} {program.bug} {placeholders}"
        with tempfile.TemporaryDirectory() as out:
            arguments = ["conform", "--format", program.profile, flag, command, "--json", "--out", out, *choice]
            done = subprocess.run([self.fsref, *arguments], capture_output=True, text=True, check=False)
        if "no case matches" in done.stderr:
            return set()
        if done.returncode not in (0, 1):
            raise SystemExit(f"{command}: {done.stderr}")
        cases = json.loads(done.stdout)["cases"]
        return {(case["status"], case["id"]) for case in cases if case["status"] in ("failed", "noted")}

    def worst(self, program: Program, when_sound: set[Complaint]) -> Complaint:
        found = {("unseen", program.sentence)}
        for choice in PARTS:
            found |= self.complaints(program, choice) - when_sound
            if min(found)[0] == "failed":
                break
        return min(found)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--fsref", type=Path, default=RELEASE / "fsref")
    parser.add_argument("--faulty", type=Path, default=RELEASE / "fsref-faulty")
    parser.add_argument("--only", action="append", help='just the programs with this in "WAY PROFILE BUG"')
    arguments = parser.parse_args()
    judge = Judge(arguments.fsref.resolve(), arguments.faulty.resolve())

    when_sound: dict[tuple[str, str], set[Complaint]] = {}
    counts: defaultdict[str, Counter[str]] = defaultdict(Counter)
    for program in judge.programs():
        name, kind = f"{program.way} {program.profile} {program.bug}", (program.way, program.profile)
        if arguments.only and not any(text in name for text in arguments.only):
            continue
        if program.bug == "none":
            when_sound[kind] = judge.complaints(program, [])
            status, case = min(when_sound[kind], default=("passed", ""))
            counts["sound programs"][status] += 1
        else:
            status, case = judge.worst(program, when_sound.get(kind, set()))
            counts[f"{program.way} bugs"][status] += 1
        print(f"{name}: {status} {case}", flush=True)

    for group, statuses in counts.items():
        print(f"{group}: {', '.join(f'{count} {status}' for status, count in sorted(statuses.items()))}")


if __name__ == "__main__":
    main()
