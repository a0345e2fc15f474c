"""Writing a file whole or not at all."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from icepoint.errors import InputError


@contextmanager
def draft_of(path: Path) -> Iterator[Path]:
    """A file in a scratch folder, which takes the place of `path` if all goes well."""
    if path.exists() and not path.is_file():
        raise InputError(f"{path} is a folder or a device. Give --out the name of a file.")
    try:
        with TemporaryDirectory(prefix=".icepoint-", dir=path.parent) as folder:
            yield (draft := Path(folder, "draft"))
            draft.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise InputError(f"Cannot write {path}: {cause}. Choose another place.") from None
