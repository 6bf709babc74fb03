"""With WAVEKEEPER_COMPILE=1, compile the core's busiest modules into the wheel, with mypyc.

The source is the same either way, and the wheel keeps it. Compiling happens in a temporary copy,
so that no binary is left in the checkout to hide later edits.
"""

import os
import shutil
import subprocess
import sys
import tempfile
import tomllib
from importlib.machinery import EXTENSION_SUFFIXES
from pathlib import Path
from typing import Any

from hatchling.builders.hooks.plugin.interface import BuildHookInterface

_SETUP = """
from mypyc.build import mypycify
from setuptools import setup

flags = ["--config-file=", "--ignore-missing-imports", "--follow-imports=silent"]
extensions = mypycify(
    [*flags, *{modules!r}], opt_level="2", debug_level="0", group_name="controller.core"
)
for extension in extensions if {is_posix!r} else ():
    extension.extra_compile_args = [
        *extension.extra_compile_args,
        # A fused multiply-add rounds once where Python rounds twice, so ties would differ.
        "-ffp-contract=off",
        # Call the core's own functions, and Python's, without a stop in the linker's table.
        "-fvisibility=hidden",
        "-fno-plt",
    ]
setup(name="core", packages=[], ext_modules=extensions)
"""


class CompileCore(BuildHookInterface):
    def dependencies(self) -> list[str]:
        """mypyc comes with mypy, and needs the types of what the core imports."""
        if not _is_wanted():
            return []
        project = tomllib.loads(Path(self.root, "pyproject.toml").read_text("utf-8"))["project"]
        known = [*project["dependencies"], *project["optional-dependencies"]["lint"]]
        needed = ("mypy==", "msgspec>=", "numpy>=")
        return ["setuptools>=70", *(each for each in known if each.startswith(needed))]

    def initialize(self, version: str, build_data: dict[str, Any]) -> None:
        if not _is_wanted():
            return
        if version == "editable":
            self.app.display_warning("An editable install runs the source: nothing is compiled.")
            return
        self._scratch = tempfile.TemporaryDirectory(prefix="wavekeeper-build-")
        folder = Path(self._scratch.name)
        shutil.copytree(Path(self.root, "controller"), folder / "controller")
        setup = _SETUP.format(modules=self.config["modules"], is_posix=os.name == "posix")
        (folder / "setup.py").write_text(setup, "utf-8")
        command = [sys.executable, "setup.py", "--quiet", "build_ext", "--build-lib", "built"]
        if subprocess.run(command, cwd=folder).returncode:
            sys.exit(
                "The core did not compile: see the messages above. Compiling needs a C compiler "
                "and Python's headers. Without WAVEKEEPER_COMPILE=1, neither is needed."
            )
        built = folder / "built"
        for binary in built.rglob(f"*{EXTENSION_SUFFIXES[0]}"):
            build_data["force_include"][str(binary)] = binary.relative_to(built).as_posix()
        build_data.update(pure_python=False, infer_tag=True)

    def finalize(self, version: str, build_data: dict[str, Any], artifact_path: str) -> None:
        if build_data.get("infer_tag"):
            self._scratch.cleanup()


def _is_wanted() -> bool:
    setting = os.environ.get("WAVEKEEPER_COMPILE", "")
    if setting not in ("", "0", "1"):
        sys.exit(f"WAVEKEEPER_COMPILE must be 1 or 0, not {setting!r}.")
    return setting == "1"
