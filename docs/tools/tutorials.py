"""`python -m docs.tools.tutorials` runs the tutorials, and writes what they print into them.

A `text` block that directly follows a `python` or `sh` block is that block's output. A figure that
a tutorial saves as NAME.png becomes docs/images/NAME.png. With `--dry-run` nothing is written.
"""

import io
import os
import re
import shutil
import subprocess
import sys
import tempfile
from contextlib import chdir, redirect_stdout
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1]
BLOCK = re.compile(r"(?ms)^(```(python|sh)\n(.*?)^```\n)(\n```text\n.*?^```\n)?")


def with_output(page):
    """The page's text, with fresh output. Its files are written to the working directory."""
    namespace = {"__name__": "__main__"}

    def run(block):
        source, language, code, old_output = block.groups()
        printed = _python(code, page, namespace) if language == "python" else _shell(code)
        lines = "\n".join(line.rstrip() for line in printed.strip("\n").splitlines())
        return f"{source}\n```text\n{lines}\n```\n" if old_output else source

    return BLOCK.sub(run, page.read_text("utf-8"))


def _python(code, page, namespace):
    with redirect_stdout(io.StringIO()) as printed:
        exec(compile(code, page, "exec"), namespace)
    return printed.getvalue()


def _shell(code):
    path = os.pathsep.join([str(Path(sys.executable).parent), os.environ["PATH"]])
    environment = os.environ | {"PATH": path, "COLUMNS": "96"}
    command = ["bash", "-eo", "pipefail", "-c", code]
    return subprocess.run(
        command, env=environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


if __name__ == "__main__":
    names = [name for name in sys.argv[1:] if name != "--dry-run"]
    for page in [Path(name).resolve() for name in names] or sorted(DOCS.glob("tutorials/*.md")):
        with tempfile.TemporaryDirectory() as folder, chdir(folder):
            text = with_output(page)
            if "--dry-run" in sys.argv:
                continue
            page.write_text(text, "utf-8")
            for figure in Path(folder).glob("*.png"):
                shutil.copy(figure, DOCS / "images")
