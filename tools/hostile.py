#!/usr/bin/env python3
"""Print the processor time and the memory that hostile images cost, as Markdown.

It makes two kOS volumes, and also takes the files in the directories that you name, such as the
corpora that fuzz/run leaves. Run after `cargo build --release`.
"""
import argparse
import os
import struct
import subprocess
import tempfile
from pathlib import Path

COMMANDS = ["check", "tree --json", "check --repair --dry-run"]
FILES = 30_000
ROOT, NO_NODE = 1, 0xFFFF_FF00
EMPTY_FILE, ONE_EXTENT = 2, 26


def kos_volume(fsref, image, flags, parent, sectors):
    """A volume of 4 MiB whose files all have this parent and the first `sectors` data sectors."""
    subprocess.run([fsref, "mkfs", image, "--format", "kos", "--size", "4M", "-o", f"indexes={FILES + 1}"], check=True, capture_output=True)
    with open(image, "r+b") as file:
        file.seek(512 + 64)
        for node in range(ROOT + 1, ROOT + 1 + FILES):
            file.write(struct.pack("<IHIHIII8x32s", node, flags, parent, 0, sectors * 512, 0, sectors, b"f%d" % node))
    return image


def cost(fsref, command, image):
    """Seconds of processor time, and MiB at the peak."""
    child = subprocess.Popen([fsref, *command.split(), image], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL)
    _, status, usage = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(status)
    if child.returncode not in (0, 1, 2):
        raise SystemExit(f"{command} {image} ended with {child.returncode}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("corpora", nargs="*", type=Path)
    parser.add_argument("--fsref", type=Path, default=Path(__file__).parent.parent / "target/release/fsref")
    args = parser.parse_args()
    corpus = [file for top in args.corpora for file in top.rglob("*") if file.is_file()]
    with tempfile.TemporaryDirectory() as scratch:
        rows = {
            f"The worst of {len(corpus):,} from the corpora": corpus,
            f"kOS, 4 MiB, {FILES:,} files on the same sectors": [kos_volume(args.fsref, f"{scratch}/shared.img", ONE_EXTENT, ROOT, 4000)],
            f"kOS, 4 MiB, {FILES:,} orphans": [kos_volume(args.fsref, f"{scratch}/orphans.img", EMPTY_FILE, NO_NODE, 0)],
        }
        print("| Images | " + " | ".join(f"`{command}`" for command in COMMANDS) + " |\n|---|---|---|---|")
        for name, images in rows.items():
            if images:
                worst = [map(max, zip(*(cost(args.fsref, command, image) for image in images))) for command in COMMANDS]
                print(f"| {name} | " + " | ".join(f"{seconds:.2f} s, {memory:.0f} MiB" for seconds, memory in worst) + " |", flush=True)


if __name__ == "__main__":
    main()
