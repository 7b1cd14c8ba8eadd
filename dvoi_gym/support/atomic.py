"""Write files so that a kill or a full disk leaves the old content or the new, never a part."""

import os
import shutil
import tempfile
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path


def replace_files(folder: Path, files: Mapping[str, bytes]) -> None:
    """None is replaced until all are on the disk. Each keeps the permissions that it had."""
    with drafted(folder, files) as draft:
        for name in files:
            if (folder / name).is_file():
                shutil.copymode(folder / name, draft / name)
            os.replace(draft / name, folder / name)


@contextmanager
def drafted(folder: Path, files: Mapping[str, bytes]) -> Iterator[Path]:
    """A hidden folder of these files inside `folder`, to be renamed whole or file by file."""
    folder.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(prefix=".draft-", dir=folder) as private:
        draft = Path(private, "files")
        for name, content in files.items():
            (draft / name).parent.mkdir(parents=True, exist_ok=True)
            with (draft / name).open("wb") as file:
                file.write(content)
                file.flush()
                os.fsync(file.fileno())
        yield draft
