"""Execute the notebooks, or those given: with fewer draws and without saving, unless --store is given."""

import argparse
import os
import sys
import tempfile
import time
from pathlib import Path

import nbformat
from nbclient import NotebookClient
from nbclient.exceptions import CellExecutionError

FOLDER = Path(__file__).resolve().parent


def execute(path: Path) -> nbformat.NotebookNode:
    notebook = nbformat.read(path, as_version=4)
    with tempfile.TemporaryDirectory() as folder:
        client = NotebookClient(notebook, timeout=900, record_timing=False, coalesce_streams=True)
        client.execute(cwd=folder)
    return notebook


def store(notebook: nbformat.NotebookNode, path: Path) -> None:
    """Save without standard error, which holds progress bars and this machine's paths. It is shown instead."""
    for cell in notebook.cells:
        for output in list(cell.get("outputs", [])):
            if output.get("name") == "stderr":
                cell.outputs.remove(output)
                print(output.text, file=sys.stderr)
    notebook.metadata = {"kernelspec": notebook.metadata.kernelspec, "language_info": {"name": "python"}}
    nbformat.write(notebook, path)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("notebooks", nargs="*", type=Path)
    parser.add_argument("--store", action="store_true", help="run at full size, and save the outputs")
    args = parser.parse_args()
    os.environ["LSB_BAYES_QUICK"] = "" if args.store else "1"
    os.environ.pop("MPLBACKEND", None)  # so that figures are drawn inline
    failures = 0
    for path in args.notebooks or sorted(FOLDER.glob("*.ipynb")):
        if "LSB_BAYES_DATA" in path.read_text() and not os.environ.get("LSB_BAYES_DATA"):
            print(f"{'skip':6} {path.name}, which needs LSB_BAYES_DATA")
            continue
        start, status = time.perf_counter(), "ok"
        try:
            notebook = execute(path)
        except CellExecutionError as error:
            print(error, file=sys.stderr)
            status, failures = "FAILED", failures + 1
        else:
            if args.store:
                store(notebook, path)
        print(f"{status:6} {path.name} ({time.perf_counter() - start:.1f} s)", flush=True)
    return int(failures > 0)


if __name__ == "__main__":
    sys.exit(main())
