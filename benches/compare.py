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
import subprocess
import sys
import tempfile
from pathlib import Path

PROFILES = ["exos", "wlfs", "kos", "afs"]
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


def medians(commands, runs, prepare="true"):
    """The median time of each command, in seconds."""
    arguments = ["--runs", str(runs), "--warmup", "1", "--prepare", prepare, "--export-json", "times.json"]
    subprocess.run(["hyperfine", "--shell=none", *arguments, *commands.values()], check=True, capture_output=True)
    results = json.loads(Path("times.json").read_text())["results"]
    return {name: result["median"] for name, result in zip(commands, results)}


def ours(fsref, tree, profile, runs):
    """The times of mkfs, check and extract on one tree."""
    times = medians({"mkfs": f"{fsref} mkfs a.img --format {profile} --from {tree}"}, runs, "rm -f a.img")
    times |= medians({"check": f"{fsref} check a.img --strict"}, runs)
    times |= medians({"extract": f"{fsref} extract a.img out"}, runs, "rm -rf out")
    subprocess.run(["diff", "-r", tree, "out"], check=True)
    shutil.rmtree("out")
    return times


def against_peers(fsref, runs):
    make_tree(Path("tree"), 100, 100, SIZES)
    builders = {
        "tar": "tar cf a.tar tree",
        "mke2fs -d": "mke2fs -q -F -t ext2 -b 4096 -N 11000 -d tree a.ext2 200M",
        "mkfs.fat + mcopy": "sh -c 'mkfs.fat -C a.fat 204800 && mcopy -s -i a.fat tree ::'",
        "mkfs.erofs": "mkfs.erofs --quiet a.erofs tree",
    }
    images = dict(zip(builders, ["a.tar", "a.ext2", "a.fat", "a.erofs"]))
    peers = {}
    for name, command in builders.items():
        peers |= medians({name: command}, runs, f"rm -f {images[name]}")
    checkers = medians({"e2fsck -fn": "e2fsck -fn a.ext2", "fsck.fat -n": "fsck.fat -n a.fat"}, runs)
    untar = medians({"tar x": "tar xf a.tar --one-top-level=out"}, runs, "rm -rf out")
    print(", ".join(f"`{name}` {time * 1000:.0f} ms" for name, time in (peers | checkers | untar).items()))
    best = {"mkfs": min(time for name, time in peers.items() if name != "tar"), "check": min(checkers.values()), "extract": untar["tar x"]}
    print("\n| Format | `mkfs --from` | `check` | `extract` |\n|---|---|---|---|")
    for profile in PROFILES:
        cells = [f"{time * 1000:.0f} ms, {time / best[work]:.2f} ×" for work, time in ours(fsref, "tree", profile, runs).items()]
        print(f"| `{profile}` | {' | '.join(cells)} |", flush=True)


def growth(fsref, runs):
    print("\n| Ten times | Format | `mkfs --from` | `check` | `extract` |\n|---|---|---|---|---|")
    pairs = {"the files": [(5000, [100]), (50000, [100])], "the size": [(1, [20 << 20]), (1, [200 << 20])]}
    for what, pair in pairs.items():
        for name, (files, sizes) in zip(["small", "large"], pair):
            shutil.rmtree(name, ignore_errors=True)
            make_tree(Path(name), 1, files, sizes)
        for profile in PROFILES:
            small, large = (ours(fsref, name, profile, runs) for name in ["small", "large"])
            print(f"| {what} | `{profile}` | {' | '.join(f'{large[work] / small[work]:.1f} ×' for work in small)} |", flush=True)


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
