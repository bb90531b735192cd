"""Runs the project's tests one at a time, and on a mutant only those that reach it."""
import contextlib
import json
import os
import resource
import signal
import subprocess
import tempfile
import time
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path

# A mutant may allocate without end.
MOST_MEMORY = 8 << 30
LONGEST_UNMUTATED = 600.0


@dataclass
class Test:
    name: str
    command: list[str]
    directory: Path
    seconds: float = 0.0
    reaches: set[int] = field(default_factory=set)


def build_tests(root: Path, target: str | None = None) -> list[Test]:
    """All of them, or those of one test program."""
    chosen = ["--test", target] if target else []
    command = ["cargo", "test", "--workspace", *chosen, "--no-run", "--message-format=json"]
    build = subprocess.run(command, cwd=root, capture_output=True, text=True, check=False)
    if build.returncode != 0:
        raise SystemExit(f"the tests do not build in {root}:\n{build.stderr}")
    tests = []
    for built in map(json.loads, build.stdout.splitlines()):
        if built.get("executable") and built["profile"]["test"]:
            program, directory = built["executable"], Path(built["manifest_path"]).parent
            for line in subprocess.check_output([program, "--list", "--format=terse"], text=True).splitlines():
                name = line.removesuffix(": test")
                tests.append(Test(f"{built['target']['name']}::{name}", [program, "--exact", name], directory))
    return tests


def run(test: Test, variables: dict[str, str], seconds: float) -> str:
    """Returns "passed", "failed" or "timed out"."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        os.chmod(scratch, 0o777)  # Some tests run as another user.
        environment = os.environ | variables | {"TMPDIR": scratch, "RUST_BACKTRACE": "0"}
        quiet = subprocess.DEVNULL
        process = subprocess.Popen(
            test.command, cwd=test.directory, env=environment, stdin=quiet, stdout=quiet, stderr=quiet, process_group=0
        )
        with contextlib.suppress(ProcessLookupError):
            resource.prlimit(process.pid, resource.RLIMIT_DATA, (MOST_MEMORY, MOST_MEMORY))
        try:
            return "passed" if process.wait(seconds) == 0 else "failed"
        except subprocess.TimeoutExpired:
            return "timed out"
        finally:
            with contextlib.suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            if process.wait() != 0:
                kill_those_that_use(scratch)
            unmount_below(scratch)


def kill_those_that_use(scratch: str) -> None:
    """A test starts programs in groups of their own, and a mutant can make one loop for ever."""
    for environment in Path("/proc").glob("[0-9]*/environ"):
        with contextlib.suppress(OSError):
            if f"TMPDIR={scratch}".encode() in environment.read_bytes().split(b"\0"):
                os.kill(int(environment.parent.name), signal.SIGKILL)


def unmount_below(directory: str) -> None:
    for line in Path("/proc/mounts").read_text().splitlines():
        if (point := line.split()[1]).startswith(directory + "/"):
            subprocess.run(["fusermount3", "-uz", point], check=False)


def measure(test: Test) -> None:
    """Runs it with every mutant off, to learn how long it takes and which of them it reaches."""
    with tempfile.NamedTemporaryFile("rb") as log:
        os.chmod(log.name, 0o666)
        start = time.monotonic()
        outcome = run(test, {"FSREF_REACHED": log.name}, LONGEST_UNMUTATED)
        test.seconds = time.monotonic() - start
        test.reaches = {number for number, is_reached in enumerate(log.read()) if is_reached}
    if outcome != "passed":
        raise SystemExit(f"{test.name} {outcome} without any mutant")


def first_to_fail(tests: list[Test], number: int, kills: Counter[str]) -> str | None:
    """Tries the quick tests first, and those that have caught other mutants."""
    for test in sorted(tests, key=lambda test: test.seconds / (1 + 10 * kills[test.name])):
        outcome = run(test, {"FSREF_MUTANT": str(number)}, 20 + 5 * test.seconds)
        if outcome != "passed":
            kills[test.name] += 1
            return f"{test.name} {outcome}"
    return None
