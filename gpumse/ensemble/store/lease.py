"""The right to write to a folder, which lapses if its holder dies.

It needs none of the file system's own locks, which Lustre and NFS may lack.
"""

import warnings
from contextlib import suppress
from pathlib import Path

from filelock import SoftFileLease, Timeout

from gpumse.errors import GpumseWarning, StoreError

LEASE = ".gpumse.lease"
_RENEWAL_SECONDS = 0.5
_LAPSE_SECONDS = 30.0


class Lease:
    """A file in a folder, which its holder renews for as long as it lives."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._lease = SoftFileLease(
            folder / LEASE,
            lease_duration=_LAPSE_SECONDS,
            heartbeat_interval=_RENEWAL_SECONDS,
            thread_local=False,
        )

    def take(self) -> None:
        """Refuse as soon as a holder shows that it is alive, or else wait for it to lapse."""
        seen = self._renewed_at()

        def is_alive() -> bool:
            return self._renewed_at() not in (seen, None)

        def is_taken_within(seconds: float) -> bool:
            with suppress(Timeout):
                self._lease.acquire(timeout=seconds, cancel_check=is_alive)
            return self._lease.is_locked

        if is_taken_within(6 * _RENEWAL_SECONDS):
            return
        if not is_alive():
            message = f"a run in {self._folder} seems to have died; waiting for its lease to lapse"
            warnings.warn(message, GpumseWarning, stacklevel=2)
            if is_taken_within(2 * _LAPSE_SECONDS):
                return
        raise StoreError(f"another run is writing to {self._folder}; wait for it")

    def check(self) -> None:
        """Raise if it lapsed while this process was suspended, and has been taken."""
        marker = self._folder / LEASE
        if not marker.exists() or str(self._lease.token) not in marker.read_text():
            raise StoreError(f"another run has taken over {self._folder}; this one stops")

    def release(self) -> None:
        self._lease.release(force=True)

    def _renewed_at(self) -> int | None:
        with suppress(FileNotFoundError):
            return (self._folder / LEASE).stat().st_mtime_ns
        return None
