"""Writing of files: all or nothing, never over another unless asked, and names as plain text."""

import os
import re
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any
from urllib.parse import quote

from .errors import InputError

# Besides what is not printable ASCII: the escape itself, quotes, what starts a comment or a
# spreadsheet formula, and the ends that FITS strips or takes for a continuation.
_UNSAFE = re.compile(r"""[^ -~]|[%'"\\]|^[ #=+\-@]|[ &]\Z""")


class OutputExistsError(InputError, FileExistsError):
    """A file is in the way of an output."""


def plain_text(text: str) -> str:
    """Return a name as ASCII that any table or FITS header holds unchanged.

    It is percent-encoded: ``urllib.parse.unquote(plain, errors="surrogateescape")`` undoes it.
    """
    return _UNSAFE.sub(
        lambda found: "%2D" if found[0] == "-" else quote(found[0], errors="surrogateescape"), text
    )


def require_free(path: Path, overwrite: bool) -> None:
    """Refuse an output path that cannot, or may not, be written."""
    if path.is_dir():
        raise InputError(f"{path} is a folder. Give a file name.")
    if os.path.lexists(path) and not overwrite:
        raise OutputExistsError(f"{path} exists. Choose another name or set `overwrite=True`.")


def _move_all(drafts: list[Path], folder: Path, overwrite: bool) -> None:
    """Move files into a folder, or else leave it as it was."""
    for draft in drafts:
        require_free(folder / draft.name, overwrite)
    if len(drafts) == 1:
        drafts[0].replace(folder / drafts[0].name)
        return
    # Apart from the scratch folder, so that what cannot be put back is not deleted with it.
    replaced = Path(tempfile.mkdtemp(prefix=".replaced-", dir=folder))
    with ExitStack() as undo:
        undo.callback(replaced.rmdir)
        for draft in drafts:
            target = folder / draft.name
            if os.path.lexists(target):
                undo.callback(target.replace(replaced / draft.name).replace, target)
            else:
                undo.callback(target.unlink, missing_ok=True)
            draft.replace(target)
        undo.pop_all()
    shutil.rmtree(replaced)


@contextmanager
def atomic_outputs(folder: Path, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch folder, whose files all move into `folder` once all have been written."""
    if not folder.is_dir():
        raise InputError(f"The folder {folder} does not exist. Create it first.")
    with tempfile.TemporaryDirectory(prefix=".writing-", dir=folder) as scratch:
        yield Path(scratch)
        _move_all(sorted(Path(scratch).iterdir()), folder, overwrite)


@contextmanager
def atomic_output(target: Any, overwrite: bool) -> Iterator[Path]:
    """Yield a scratch path with the target's name; it and any files beside it move together."""
    path = Path(target).expanduser()
    require_free(path, overwrite)
    with atomic_outputs(path.parent, overwrite) as scratch:
        yield scratch / path.name
