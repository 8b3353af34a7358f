"""Run the ```python blocks of README.md and of every page of the manual, or of the pages given.

A page's blocks share one namespace and one empty folder. A block fenced as ```py is not run.
"""

import argparse
import contextlib
import io
import os
import re
import sys
import tempfile
import time
import traceback
import warnings
from pathlib import Path

DOCS = Path(__file__).resolve().parent
BLOCK = re.compile(r"^```python\n(.*?)^```$", re.MULTILINE | re.DOTALL)


def run(page: Path) -> None:
    text, namespace = page.read_text(encoding="utf-8"), {"__name__": "__main__"}
    with tempfile.TemporaryDirectory() as folder, contextlib.chdir(folder), warnings.catch_warnings():
        warnings.simplefilter("error", DeprecationWarning)
        warnings.simplefilter("error", FutureWarning)
        warnings.filterwarnings(
            "ignore", "DataTree.ds is deprecated", module="arviz"
        )  # ArviZ's own use of xarray
        for block in BLOCK.finditer(text):
            padding = "\n" * text.count("\n", 0, block.start(1))  # so that a traceback names the page's line
            exec(compile(padding + block[1], page, "exec"), namespace)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("pages", nargs="*", type=Path)
    parser.add_argument("--show", action="store_true", help="show what the examples print")
    args = parser.parse_args()
    os.environ["MPLBACKEND"] = "agg"
    failures = 0
    for page in args.pages or [DOCS.parent / "README.md", *sorted(DOCS.glob("*.md"))]:
        output, start, error = io.StringIO(), time.perf_counter(), ""
        try:
            with contextlib.redirect_stdout(output), contextlib.redirect_stderr(output):
                run(page.resolve())
        except Exception:
            error = traceback.format_exc()
            failures += 1
        if error or args.show:
            print(output.getvalue() + error)
        print(
            f"{'FAILED' if error else 'ok':6} {page.name} ({time.perf_counter() - start:.1f} s)", flush=True
        )
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
