"""Encrypting a value for its place, with AES-256-GCM.

A sealed value is `MARK`, four bytes that name its key, a random nonce of twelve, and the ciphertext
with its tag. Its place is the associated data, so it cannot be moved to another.
"""

import base64
import binascii
import hmac
import os
from collections.abc import Callable
from hashlib import blake2b

from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from tarry_domain.errors import Misconfigured, Unavailable

MARK = b"\x00tarry2"
_NAMED, _NONCED = len(MARK) + 4, len(MARK) + 16


class Undecryptable(ValueError):
    """The value was changed or moved."""


class Keys:
    """Those that this process was given. With none, values are stored as they are."""

    def __init__(self, text: str | None = None) -> None:
        given = [] if text is None else [_key(part, n) for n, part in enumerate(text.split(","), 1)]
        self._ciphers = {hmac.digest(key, b"id", "sha256")[:4].hex(): AESGCM(key) for key in given}
        self.ids = list(self._ciphers)
        """The newest first. An id tells nothing of its key."""
        self.prefix = MARK + bytes.fromhex(self.ids[0]) if given else b""
        """Of all that is sealed now."""
        self.secret = b""
        """The store's own, which outlasts every change of keys."""
        self.is_in_use: Callable[[str], bool] = lambda id: False

    def __bool__(self) -> bool:
        return bool(self.ids)

    def seal(self, place: str, value: bytes) -> bytes:
        if not self.ids:
            return value
        nonce = os.urandom(_NONCED - _NAMED)
        cipher = self._ciphers[self.ids[0]]
        return self.prefix + nonce + cipher.encrypt(nonce, value, place.encode())

    def unseal(self, place: str, stored: bytes) -> bytes:
        """What was stored before there was a key comes back as it is."""
        if not (isinstance(stored, bytes) and stored.startswith(MARK)):
            return stored
        id = stored[len(MARK) : _NAMED].hex()
        if id not in self._ciphers and self.is_in_use(id):
            raise Unavailable(
                f"these values are under the encryption key {id}, which this process lacks"
            )
        try:
            cipher = self._ciphers[id]
            return cipher.decrypt(stored[_NAMED:_NONCED], stored[_NONCED:], place.encode())
        except (KeyError, InvalidTag, ValueError):
            raise Undecryptable("it cannot be decrypted") from None

    def blinded(self, fingerprint: str) -> str:
        """For an index. Without the store's secret, nobody can test a guess against it."""
        if not self.secret:
            return fingerprint
        return blake2b(fingerprint.encode(), key=self.secret, digest_size=12).hexdigest()


def _key(text: str, number: int) -> bytes:
    bare = text.strip().strip("'\"").rstrip("=")
    try:
        key = base64.b64decode(bare + "=" * (-len(bare) % 4), b"-_", validate=True)
    except (binascii.Error, ValueError):
        key = b""
    if len(key) != 32:
        found = f"has {len(key)} bytes" if key else "is not base64"
        raise Misconfigured(
            f"encryption_key (TARRY_ENCRYPTION_KEY): key {number} {found}. A key is the base64 of "
            "32 bytes, as `openssl rand -base64 32` prints",
            field="encryption_key",
        )
    return key
