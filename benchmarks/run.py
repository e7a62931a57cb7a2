"""Run the benchmarks and write docs/benchmarks.rst: ``tox -e benchmarks [-- FILE [NAME...]]``."""

from timing import publish

# isort: split
import os
import platform
import re
import subprocess
import sys
from importlib import metadata
from pathlib import Path

FILES = (
    "segments",
    "simulation",
    "energy",
    "dead_time",
    "changes",
    "fitting",
    "checking",
    "likelihood",
    "optimisers",
    "transfer",
    "reading",
)
# These have other peers and take most of an hour, so they run only when named.
LONG = ("disc",)
LIBRARIES = ("numpy", "scipy", "stingray", "numba", "pylag", "fqlag")


def processor():
    info = Path("/proc/cpuinfo")
    named = re.search(r"model name\s*: (.*)", info.read_text() if info.exists() else "")
    return named[1] if named else platform.machine()


def publish_machine():
    try:
        versions = ", ".join(f"{name} {metadata.version(name)}" for name in LIBRARIES)
    except metadata.PackageNotFoundError as error:
        sys.exit(f"{error.name} is not installed. Run `tox -e benchmarks`, which has the peers.")
    publish("machine", "Processor", f"{processor()}, {os.cpu_count()} cores")
    publish("machine", "Software", f"Python {platform.python_version()}, {versions}")


def main(wanted, names):
    if unknown := set(wanted) - {*FILES, *LONG}:
        sys.exit(f"No benchmark file {', '.join(unknown)}; choose from {', '.join(FILES + LONG)}.")
    if set(wanted).isdisjoint(LONG):
        publish_machine()
    # A process for each file, so that none sees the memory or the caches of another.
    for file in wanted or FILES:
        subprocess.run([sys.executable, Path(__file__).with_name(f"{file}.py"), *names], check=True)


if __name__ == "__main__":
    main(sys.argv[1:2], sys.argv[2:])
