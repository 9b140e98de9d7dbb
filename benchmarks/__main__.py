import argparse
import os
import platform
from importlib.metadata import version
from pathlib import Path

from benchmarks import device
from benchmarks.harness import DATA, compare, usable_cores
from benchmarks.jobs import JOBS
from benchmarks.report import markdown


def processor():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    names = (line.partition(":")[2].strip() for line in lines if line.startswith("model name"))
    return next(names, platform.processor())


def main():
    parser = argparse.ArgumentParser(
        prog="python -m benchmarks", description="Time cgpy and its peers on the same cores."
    )
    add = parser.add_argument
    add(
        "jobs",
        nargs="*",
        metavar="job",
        help=f"of {', '.join(JOBS)}; all by default. Or device, to compare your GPU with your CPU",
    )
    add("--short", action="store_true", help="small cases, once: shows only that everything runs")
    add("--repeats", type=int, help="timed runs behind each median (default 5)")
    add("--cores", type=int, default=1, help="cores for each contender (default 1)")
    add("--cpu-time", action="store_true", help="count processor time, for a busy machine")
    add("--data", type=Path, help="a folder with species/ and points/, for jobs on real files")
    add("--sizes", type=int, nargs="+", help="the batch sizes of device")
    options = parser.parse_args()
    repeats = (1 if options.short else 5) if options.repeats is None else options.repeats
    on_device = options.jobs == ["device"]
    if not on_device and (unknown := [name for name in options.jobs if name not in JOBS]):
        parser.error(f"there is no job {unknown[0]!r}; name device alone, or {', '.join(JOBS)}")
    if repeats < 1 or not 1 <= options.cores <= usable_cores():
        parser.error(f"--repeats must be at least 1, and --cores from 1 to {usable_cores()}")
    if on_device:
        print(f"{processor()}, {usable_cores()} core(s); JAX {version('jax')}.", end=" ")
        device.main(options.sizes, repeats, options.short)
        return

    # Workers inherit both: the same cores for all, and no cache to hide the compilation.
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, sorted(os.sched_getaffinity(0))[-options.cores :])
    os.environ["JAX_ENABLE_COMPILATION_CACHE"] = "false"
    os.environ["JAX_PLATFORMS"] = "cpu"
    if options.data:
        os.environ[DATA] = str(options.data.resolve())

    print(
        f"{processor()}, {usable_cores()} core(s); Python {platform.python_version()}, "
        f"JAX {version('jax')}; median {'processor' if options.cpu_time else 'wall'} time "
        f"of {repeats} run(s)",
        flush=True,
    )
    for name in options.jobs or JOBS:
        job = JOBS[name]
        if not (cases := job.cases(options.short)):
            print(f"\n## {name}\n\nNot run: it needs --data.", flush=True)
            continue
        results = compare(job, cases, repeats, options.cpu_time)
        print(f"\n## {name}\n\n{markdown(job, results)}", flush=True)


if __name__ == "__main__":
    main()
