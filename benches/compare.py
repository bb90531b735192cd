#!/usr/bin/env python3
"""Time whole commands beside the tools that people know, and print the ratios as Markdown.

Needs: apt-get install hyperfine tar e2fsprogs dosfstools mtools erofs-utils time
Run after `cargo build --release`. It works on tmpfs, and takes about 5 GiB there.
"""
import argparse
import json
import os
import random
import shlex
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

PROFILES = ["exos", "wlfs", "kos", "afs"]
WORKS = ["mkfs", "check", "extract"]
TOOLS = ["hyperfine", "tar", "mke2fs", "e2fsck", "mkfs.fat", "fsck.fat", "mcopy", "mkfs.erofs", "/usr/bin/time"]
SIZES = [100, 900, 4096, 9000, 40000]


def make_tree(top, directories, files, sizes):
    rng = random.Random(1)
    for directory in range(directories):
        (top / f"d{directory}").mkdir(parents=True)
        for file in range(files):
            size = rng.choice(sizes)
            piece = rng.randbytes(min(size, 1 << 20))
            with open(top / f"d{directory}" / f"f{file}", "wb") as out:
                for done in range(0, size, len(piece)):
                    out.write(piece[: size - done])


def medians(commands, runs):
    """The median time of each command, in seconds. Each comes with what must be removed before it.

    The commands take turns, so that a slow spell of the machine falls on all alike.
    """
    prepares = [word for _, stale in commands.values() for word in ["--prepare", f"rm -rf {stale}"]]
    times = {name: [] for name in commands}
    for _ in range(runs):
        arguments = ["--runs", "1", "--warmup", "1", *prepares, "--export-json", "times.json"]
        subprocess.run(["hyperfine", "--shell=none", *arguments, *(line for line, _ in commands.values())], check=True, capture_output=True)
        for name, result in zip(commands, json.loads(Path("times.json").read_text())["results"]):
            times[name].append(result["median"])
    return {name: statistics.median(each) for name, each in times.items()}


def ours(fsref, tree):
    """Our three commands on one tree, for each format."""
    commands = {}
    for profile in PROFILES:
        name = f"{tree}-{profile}"
        commands[tree, profile, "mkfs"] = f"{fsref} mkfs {name}.img --format {profile} --from {tree}", f"{name}.img"
        commands[tree, profile, "check"] = f"{fsref} check {name}.img --strict", ""
        commands[tree, profile, "extract"] = f"{fsref} extract {name}.img {name}", name
    return commands


def confirm(tree):
    """Fails unless what came out of each image is what went in."""
    for profile in PROFILES:
        subprocess.run(["diff", "-r", tree, f"{tree}-{profile}"], check=True)
        shutil.rmtree(f"{tree}-{profile}")
    shutil.rmtree(tree)


def against_peers(fsref, runs):
    make_tree(Path("tree"), 100, 100, SIZES)
    builders = {
        "mke2fs -d": ("mke2fs -q -F -t ext2 -b 4096 -N 11000 -d tree a.ext2 200M", "a.ext2"),
        "mkfs.fat + mcopy": ("sh -c 'mkfs.fat -C a.fat 204800 && mcopy -s -i a.fat tree ::'", "a.fat"),
        "mkfs.erofs": ("mkfs.erofs --quiet a.erofs tree", "a.erofs"),
    }
    checkers = {"e2fsck -fn": ("e2fsck -fn a.ext2", ""), "fsck.fat -n": ("fsck.fat -n a.fat", "")}
    tar = {"tar c": ("tar cf a.tar tree", "a.tar"), "tar x": ("tar xf a.tar --one-top-level=out", "out")}
    times = medians(builders | checkers | tar | ours(fsref, "tree"), runs)
    confirm("tree")
    print(", ".join(f"`{name}` {times[name] * 1000:.0f} ms" for name in builders | checkers | tar))
    best = {"mkfs": min(map(times.get, builders)), "check": min(map(times.get, checkers)), "extract": times["tar x"]}
    print("\n| Format | `mkfs --from` | `check` | `extract` |\n|---|---|---|---|")
    for profile in PROFILES:
        cells = [f"{times['tree', profile, work] * 1000:.0f} ms, {times['tree', profile, work] / best[work]:.2f} ×" for work in WORKS]
        print(f"| `{profile}` | {' | '.join(cells)} |", flush=True)


def growth(fsref, runs):
    print("\n| Ten times | Format | `mkfs --from` | `check` | `extract` |\n|---|---|---|---|---|")
    pairs = {"the files": [(5000, [100]), (50000, [100])], "the size": [(1, [20 << 20]), (1, [200 << 20])]}
    for what, pair in pairs.items():
        for name, (files, sizes) in zip(["small", "large"], pair):
            make_tree(Path(name), 1, files, sizes)
        times = medians(ours(fsref, "small") | ours(fsref, "large"), runs)
        confirm("small")
        confirm("large")
        for profile in PROFILES:
            cells = [f"{times['large', profile, work] / times['small', profile, work]:.1f} ×" for work in WORKS]
            print(f"| {what} | `{profile}` | {' | '.join(cells)} |", flush=True)


def memory(fsref):
    def peak(command):
        done = subprocess.run(["/usr/bin/time", "-f", "%M", *shlex.split(command)], check=True, capture_output=True, text=True)
        return f"{int(done.stderr) / 1024:.0f} MiB"

    make_tree(Path("huge"), 1, 4, [470 << 20])
    print("\n| 2 GiB volume | `mkfs --from` | `check` |\n|---|---|---|")
    for profile in PROFILES:
        Path("a.img").unlink(missing_ok=True)
        build = peak(f"{fsref} mkfs a.img --format {profile} --size 2G --from huge")
        print(f"| `{profile}` | {build} | {peak(f'{fsref} check a.img')} |", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("parts", nargs="*", default=["peers", "growth", "memory"], help="peers, growth or memory")
    parser.add_argument("--fsref", type=Path, default=Path(__file__).parent.parent / "target/release/fsref")
    parser.add_argument("--runs", type=int, default=9)
    parser.add_argument("--tmpfs", default="/dev/shm")
    args = parser.parse_args()
    if missing := [str(tool) for tool in [*TOOLS, args.fsref] if not shutil.which(tool)]:
        sys.exit(f"not found: {', '.join(missing)}\n\n{__doc__}")
    fsref = shlex.quote(str(args.fsref.resolve()))
    parts = {"peers": lambda: against_peers(fsref, args.runs), "growth": lambda: growth(fsref, args.runs // 3 + 1), "memory": lambda: memory(fsref)}
    for part in args.parts:
        with tempfile.TemporaryDirectory(dir=args.tmpfs) as scratch:
            os.chdir(scratch)
            parts[part]()


if __name__ == "__main__":
    main()
