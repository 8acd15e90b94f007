"""Single attempts at S3, in as few requests as it allows."""

from collections.abc import Sequence
from typing import NamedTuple

from t2ff_dask.formats.storage._backends import Entry, Service, entry_of

_KEYS_PER_DELETE = 1000


class Page(NamedTuple):
    files: dict[str, Entry]
    folders: list[str]
    cursor: str | None


class Bucket(Service):
    """S3, which lists and deletes a thousand objects in one request."""

    def read(self, path: str, start: int, end: int | None) -> bytes:
        try:  # without a range, s3fs would first ask for the size
            return bytes(self.fs.cat_file(path, start=start, end=end))
        except OSError as error:
            answer = getattr(error.__cause__, "response", {})
            if answer.get("ResponseMetadata", {}).get("HTTPStatusCode") == 416:
                return b""
            raise

    def stat_object(self, path: str) -> Entry:
        """Unlike `stat`, this does not go on to look for a folder of that name."""
        bucket, key, version = self.fs.split_path(path)
        if version or not key:
            return self.stat(path)
        found = self.fs.call_s3("head_object", Bucket=bucket, Key=key, **self.fs.req_kw)
        return entry_of({**found, "size": found["ContentLength"]})

    def page(self, path: str, cursor: str | None, **asked: object) -> Page:
        """One request's worth of what is below the folder `path`."""
        bucket, key, _ = self.fs.split_path(path)
        asked |= {"Bucket": bucket, "Prefix": f"{key.rstrip('/')}/".lstrip("/"), **self.fs.req_kw}
        asked |= {"ContinuationToken": cursor} if cursor else {}
        answer = self.fs.call_s3("list_objects_v2", **asked)
        return Page(
            {f"{bucket}/{item['Key']}": entry_of(item) for item in answer.get("Contents", ())},
            [f"{bucket}/{item['Prefix']}" for item in answer.get("CommonPrefixes", ())],
            answer["NextContinuationToken"] if answer.get("IsTruncated") else None,
        )

    def listing(self, path: str) -> dict[str, bool]:
        # For an absent folder, s3fs would list all of the folder above it.
        if not path.strip("/"):
            return super().listing(path)
        found: dict[str, bool] = {}
        cursor = None
        while True:
            files, folders, cursor = self.page(path, cursor, Delimiter="/")
            found |= {name.rpartition("/")[2]: False for name in files if name[-1] != "/"}
            found |= {name[:-1].rpartition("/")[2]: True for name in folders if name[-2] != "/"}
            if cursor is None:
                return found

    def walk(self, path: str) -> dict[str, Entry]:
        found = self._fresh().find(path, detail=True)
        return {name: entry_of(item) for name, item in found.items()}

    def _delete_files(self, paths: Sequence[str]) -> None:
        for first in range(0, len(paths), _KEYS_PER_DELETE):
            batch = paths[first : first + _KEYS_PER_DELETE]
            # One by one, a refusal has its own error; and not every service takes batches.
            if len(batch) == 1 or not self._delete_batch(batch):
                super()._delete_files(batch)

    def _delete_batch(self, paths: Sequence[str]) -> bool:
        bucket = self.fs.split_path(paths[0])[0]
        doomed = {"Objects": [{"Key": self.fs.split_path(p)[1]} for p in paths], "Quiet": True}
        try:
            return not self.fs.call_s3("delete_objects", Bucket=bucket, Delete=doomed).get("Errors")
        except OSError:
            return False
