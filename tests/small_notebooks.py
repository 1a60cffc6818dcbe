"""Notebooks small enough to build in a test."""

import nbformat
from nbformat import v4

SAVE = """
import os, pathlib
def save(name, text):
    pathlib.Path(os.environ["RLD_OUTPUT_DIR"], name).write_text(str(text), encoding="utf-8")
"""


def build(path, parameters, *code, prose="# A small notebook"):
    """Write a notebook whose code may call save(name, text), and whose own kernel does not exist."""
    cells = [
        v4.new_markdown_cell(prose),
        v4.new_code_cell(f"from typing import Any, Literal{SAVE}"),
        v4.new_code_cell(parameters, metadata={"tags": ["parameters"]}),
        *map(v4.new_code_cell, code),
    ]
    kernel = {"name": "elsewhere", "display_name": "Elsewhere", "language": "python"}
    path.parent.mkdir(parents=True, exist_ok=True)
    nbformat.write(v4.new_notebook(cells=cells, metadata={"kernelspec": kernel}), path)
    return path


def contents(folder):
    """Every file's bytes, hidden ones included."""
    return {p.relative_to(folder).as_posix(): p.read_bytes() for p in folder.rglob("*") if p.is_file()}
