"""Builds the compiled package. The compiler runs in a process of its own, as this module."""

import os
import shutil
import subprocess
import sys
import sysconfig
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from testbed.compiling.copying import PACKAGE, source_digest, write_copy
from testbed.compiling.loading import find_build, forget_search, shelves, write_sizes
from testbed.errors import RunError
from testbed.video.cache import is_writable

_GOES_ON = "The source runs instead, and gives the same results more slowly."
_KEPT = 3
"""So many builds are kept, for those who go to and fro between branches."""


def missing_tools() -> str | None:
    compiler = (os.environ.get("CC") or sysconfig.get_config_var("CC") or "cc").split()[0]
    if sys.platform != "win32" and not shutil.which(compiler):
        return f"there is no C compiler ({compiler})"
    if not Path(sysconfig.get_path("include"), "Python.h").is_file():
        return "Python's headers are not installed"
    return None


def has_failed() -> str | None:
    """Whether this very source could not be compiled before, so that it is not tried unasked."""
    log = next(
        filter(os.path.isfile, (shelf / f"{source_digest()}.log" for shelf in shelves())), None
    )
    return None if log is None else f"it failed before, as {log} shows"


def build() -> Path:
    """Return the folder of this source's build, which is made unless it is there."""
    if found := find_build():
        return found
    if reason := missing_tools():
        version = sysconfig.get_python_version()
        raise RunError(
            f"cannot compile: {reason}. On Debian or Ubuntu, run `sudo apt install gcc "
            f"python{version}-dev`. {_GOES_ON}"
        )
    digest, shelf = source_digest(), next(filter(is_writable, shelves()), shelves()[-1])
    try:
        shelf.mkdir(parents=True, exist_ok=True)
        with tempfile.TemporaryDirectory(dir=shelf, prefix="partial-") as scratch:
            _compile(Path(scratch, "work"), shelf / f"{digest}.log")
            if source_digest() != digest:
                raise RunError("the source changed while it was compiled. Compile it again.")
            older = sorted(shelf.glob("?" * len(digest)), key=os.path.getmtime)[: 1 - _KEPT]
            for each in older:
                shutil.rmtree(each, ignore_errors=True)
            forget_search()
            if found := find_build():
                return found
            shutil.rmtree(shelf / digest, ignore_errors=True)  # a damaged one
            return Path(scratch, "work").replace(shelf / digest)
    except OSError as error:
        raise RunError(f"cannot build in {shelf}: {error.strerror}. {_GOES_ON}") from error


def _compile(folder: Path, log: Path) -> None:
    files = [str(each.relative_to(folder)) for each in write_copy(folder)]
    path = os.pathsep.join(str(Path(entry).resolve()) for entry in sys.path)
    steps = {
        "the compiler failed": ["-m", __name__, *files],
        "the build failed its trial": ["-P", "-m", "testbed.backends.trial_of_build", str(folder)],
    }
    for failure, arguments in steps.items():
        done = subprocess.run(
            [sys.executable, *arguments],
            cwd=folder,
            env={**os.environ, "PYTHONPATH": path},
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
        )
        if done.returncode:
            log.write_bytes(done.stdout)
            raise RunError(f"{failure}, as {log} shows. {_GOES_ON}")
    log.unlink(missing_ok=True)
    for scrap in ("build", ".mypy_cache"):
        shutil.rmtree(folder / scrap, ignore_errors=True)
    write_sizes(folder)


def _main(*files: str) -> None:
    from mypyc.build import mypycify
    from setuptools import Distribution, Extension
    from setuptools.command.build_ext import build_ext

    options = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
    python = [each for each in files if each.endswith(".py")]
    extensions = mypycify(
        [*options, *python],
        opt_level="1",
        debug_level="0",
        group_name=f"{PACKAGE}.library",
        multi_file=True,
    )
    for extension in extensions if sys.platform != "win32" else ():
        # A fused multiply and add rounds once, where Python rounds twice.
        flags = ["-ffp-contract=off", "-Wno-error", f"-Ibuild/{PACKAGE}"]
        extension.extra_compile_args = [*extension.extra_compile_args, *flags]
    for file in map(Path, files) if sys.platform == "linux" else ():
        if file.suffix == ".c":
            name = f"{PACKAGE}.{file.stem}"
            extensions.append(
                Extension(name, [str(file)], extra_compile_args=["-O2", "-fno-strict-aliasing"])
            )

    class SideBySide(build_ext):
        """setuptools compiles the files of one extension in turn, and one has nearly all."""

        def build_extensions(self) -> None:
            compiler: Any = self.compiler
            in_turn = compiler.compile

            def compile_all(sources: list[str], *rest: Any, **named: Any) -> list[str]:
                objects = pool.map(lambda each: in_turn([each], *rest, **named), sources)
                return [each for (each,) in objects]

            compiler.compile = compile_all
            with ThreadPoolExecutor(os.cpu_count()) as pool:
                super().build_extensions()

    commands = {"build_ext": SideBySide}
    distribution = Distribution({"ext_modules": extensions, "packages": [], "cmdclass": commands})
    distribution.script_args = ["build_ext", "--inplace", f"--parallel={os.cpu_count()}"]
    distribution.parse_command_line()
    distribution.run_commands()


if __name__ == "__main__":
    _main(*sys.argv[1:])
