"""The pages that MkDocs makes itself: the README as the first, and the API from the docstrings."""

import inspect
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

import fastsurv as fs
from fastsurv._results import Result

ROOT = Path(__file__).parents[1]
_BARE = dict.fromkeys(["show_root_heading", "show_root_toc_entry", "merge_init_into_class"], False)


def _kinds_of(parent: type) -> Iterator[type]:
    for kind in parent.__subclasses__():
        yield kind
        yield from _kinds_of(kind)


def _entry(thing: Any) -> str:
    entry = f"::: {thing.__module__}.{thing.__name__}"
    if not (inspect.isclass(thing) and issubclass(thing, Result) and is_dataclass(thing)):
        return entry
    names = [*(own.name for own in fields(thing)), *thing._derived]
    listed = ", ".join(f"`{name}`" for name in names if not name.startswith("_"))
    heading = f"## {thing.__name__} {{#{thing.__module__}.{thing.__name__}}}"
    parts = (
        heading,
        listed and f"Fields: {listed}.",
        f"{entry}\n    options: {_BARE | {'heading_level': 3}}",
    )
    return "\n\n".join(parts)


def api_pages() -> dict[str, str]:
    public = [getattr(fs, name) for name in fs.__all__ if not name.startswith("_")]
    pages = {
        "Functions": [own for own in public if not inspect.isclass(own)],
        "Classes": [own for own in public if inspect.isclass(own)],
        "Results": {own for own in _kinds_of(Result) if own not in public},
    }
    return {
        f"{title.lower()}.md": "\n\n".join(
            [f"# {title}", *map(_entry, sorted(things, key=lambda own: own.__name__))]
        )
        for title, things in pages.items()
    }


def on_files(files: Files, config: Any) -> Files:
    readme = (ROOT / "README.md").read_text(encoding="utf-8")
    for name, text in ({"index.md": readme.replace("](docs/", "](")} | api_pages()).items():
        files.append(File.generated(config, name, content=text))
    return files
