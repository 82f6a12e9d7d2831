"""From what the page asks for to the config's new text, checked. It runs in the worker process.

The editor, a form and an import all change the text as the page is shown it, with its passwords hidden, and
then take the same checks.
"""

import contextlib
import hashlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from bridge.config.loader import load_document, with_environment
from bridge.documents.document import Document
from bridge.documents.fields import printable
from bridge.faults import BadInput
from bridge.profiles.loader import find_profile, load_profile, template_of
from bridge.web.editing import files
from bridge.web.editing.limits import check_limits
from bridge.web.editing.secrets import Hidden, hide
from bridge.web.editing.text import data_of, entry_text, outline, put


def _open(path: Path, passwords: list[str]) -> tuple[str, Hidden, str]:
    """The version is made without the passwords, or they could be guessed from it."""
    text = files.read(path)
    hidden = hide(text, passwords)
    return text, hidden, hashlib.sha256(f"{path.stat().st_mtime_ns} {hidden.text}".encode()).hexdigest()


def show(config: str, passwords: list[str]) -> dict[str, object]:
    path = Path(config)
    _, hidden, version = _open(path, passwords)
    return {"path": config, "text": hidden.text, "version": version, "writable": files.can_replace(path)}


def propose(
    config: str,
    passwords: list[str],
    text: str | None,
    version: str | None,
    changes: list[dict[str, Any]],
    merge: str | None,
) -> dict[str, object]:
    """`before` and `after` hold passwords. `shown` is for the page."""
    path = Path(config)
    with _lines_only_if(text is not None, path):
        before, hidden, current = _open(path, passwords)
        if text is not None and version != current:
            return {"conflict": True}
        shown = (
            hidden.text if text is None else text.replace("\r\n", "\n").replace("\r", "\n").lstrip("\ufeff")
        )
        for change in changes:
            shown = _change(shown, path, tuple(change["at"]), change["set"], change["new"])
        if merge is not None:
            shown = _merge(shown, path.name, merge)
        after = hidden.restore(shown, path.name)
        # The page shows the hidden text, so that is what an error's line must count in.
        document, visible = (with_environment(Document.parse(it, path.name)) for it in (after, shown))
        _renumber(document.data, visible.data)
        check_limits(document, _former(before, path.name), visible, path)
        for change in changes:
            _check_effect(document, tuple(change["at"]), change["set"])
        document.raise_errors()  # before any file that it names is read
        warnings = load_document(document, path.parent).warnings
        return {"before": before, "after": after, "shown": hide(after, passwords).text, "warnings": warnings}


@contextlib.contextmanager
def _lines_only_if(edited: bool, path: Path) -> Iterator[None]:
    """A form's lines count in a text that the user never sees."""
    try:
        yield
    except BadInput as error:
        if edited or _is_broken(path):
            raise
        raise BadInput(re.sub(rf"(?m)^{re.escape(path.name)}:[0-9]+: ", "", str(error))) from None


def _is_broken(path: Path) -> bool:
    try:
        data_of(files.read(path), path.name)
    except BadInput:
        return True
    return False


def _former(text: str, source: str) -> Document:
    try:
        return with_environment(Document.parse(text, source))
    except BadInput:
        return with_environment(Document(source, {}))


def _renumber(node: Any, like: Any) -> None:
    """A password of several lines is one line on the page."""
    if hasattr(node, "lines") and hasattr(like, "lines") and node.lines.keys() == like.lines.keys():
        node.lines = like.lines
        for key in node.lines:
            _renumber(node[key], like[key])


def _change(text: str, file: Path, at: tuple[str, ...], entries: dict[str, Any], new: bool) -> str:
    if new and (taken := entries.keys() & _names_at(text, file, at)):
        raise BadInput(
            f'{".".join(map(printable, at))} has "{printable(min(taken))}" already; choose another name'
        )
    return put(text, file.name, at, entries)


def _names_at(text: str, file: Path, at: tuple[str, ...]) -> set[str]:
    """A profile's names count: a point of the same name would move that point, and its writes with it."""
    there = Document(file.name, data_of(text, file.name)).get(at)
    names = set(there) if isinstance(there, dict) else set()
    # From the saved file, since no path that the page has sent is read before it is checked.
    if at[::2] == ("devices", "points") and (
        name := _former(files.read(file), file.name).get((*at[:2], "profile"))
    ):
        profile = load_profile(str(find_profile(str(name), file.parent)))
        names.update(profile.points, profile.lists, profile.buffers)
    return names


def _check_effect(document: Document, at: tuple[str, ...], entries: dict[str, Any]) -> None:
    for key, value in entries.items():
        if (*at, key) in document.variables and isinstance(value, str) and document.get((*at, key)) != value:
            document.error(
                (*at, key), "the variable overrides the file; change it where the bridge is started"
            )


def _merge(text: str, source: str, imported: str) -> str:
    """Adds an imported config's buses and devices as they are written, comments and all."""
    root, data, present = (
        outline(imported, "the import"),
        data_of(imported, "the import"),
        data_of(text, source),
    )
    for section in ("buses", "devices"):
        entries, there = data.get(section), present.get(section) or {}
        if not root or not (found := root.entry(section)) or not isinstance(entries, dict):
            continue
        new = {name: keys for name, keys in entries.items() if name not in there or there[name] != keys}
        if taken := next((name for name in new if name in there), None):
            raise BadInput(
                f'{section} has "{printable(taken)}" already; give it another name in the text above'
            )
        pieces = [entry_text(imported, key, value) for key, value in found[1].entries() if key.value in new]
        text = put(text, source, (section,), new, None if found[1].is_flow else "\n".join(pieces))
    return text


def check_profile(name: str, text: str) -> list[str]:
    return list(template_of(Document.parse(text, name)).warnings)
