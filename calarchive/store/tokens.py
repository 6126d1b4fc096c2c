"""The tokens with which clients use the server. The archive holds only their hashes."""

from __future__ import annotations

import hashlib
import re
import secrets
from typing import TYPE_CHECKING, Any

from sqlalchemy import select, update

from ..caller import ROLES, Caller
from ..errors import BadRequest, NotFound
from .clock import stamp
from .database import Transaction
from .schema import models as m
from .statements import new_row

if TYPE_CHECKING:
    import pandas as pd

t = m.Token
# A token can be told by its form, so that one that was put in the wrong place can be kept out of a log.
PREFIX = "cal_"
TOKEN = re.compile(PREFIX + r"[A-Za-z0-9_-]{43}")
LONGEST_NAME = 64
_STANDING: Any = select(t.role, t.name).where(t.revoked_at.is_(None))


def check_token(name: str, role: str) -> None:
    """Raise `BadRequest` unless a token can have this name and role."""
    if role not in ROLES:
        raise BadRequest(f"a token's role is one of {', '.join(ROLES)}")
    if not (0 < len(name) <= LONGEST_NAME and name.isprintable() and name == name.strip()) or TOKEN.search(name):
        raise BadRequest(f"a token's name has 1 to {LONGEST_NAME} printable characters, and is not a token itself")


def add_token(tx: Transaction, name: str, role: str) -> str:
    """Make a token and return it. It cannot be read back later."""
    if tx.execute(_STANDING.where(t.name == name)).first():
        raise BadRequest(f"there is a token named {name} already; revoke it first, or choose another name")
    token = PREFIX + secrets.token_urlsafe(32)
    # With 256 random bits there is nothing to guess, so a fast hash with no salt is enough.
    new_row(tx, t, name=name, role=role, sha256=_hash(token), login_sha256=_hash(login_of(token)), created_at=stamp(tx))
    return token


def revoke_token(tx: Transaction, name: str) -> None:
    """Revoke the token with this name. Raise `NotFound` if no token in use has it."""
    if not tx.execute(update(t).where(t.name == name, t.revoked_at.is_(None)).values(revoked_at=stamp(tx))).rowcount:
        raise NotFound(f"no token in use is named {TOKEN.sub('***', name)}; calarchive token list shows the names")


def list_tokens(tx: Transaction) -> pd.DataFrame:
    """Return a table of every token's name, role, and times of creation and revocation."""
    from .solutions.listing import as_table

    query: Any = select(t.name, t.role, t.created_at, t.revoked_at).order_by(t.id)
    return as_table(tx, query)


def login_of(token: str) -> str:
    """Return what a browser keeps in place of a token. The token cannot be worked out from it."""
    return _hash(f"login {token}")


def holder_of(tx: Transaction, secret: str, is_login: bool = False) -> Caller | None:
    """Return the caller that a token, or a browser's login, stands for; or None if it is unknown or revoked."""
    row = tx.execute(_STANDING.where((t.login_sha256 if is_login else t.sha256) == _hash(secret))).first()
    return Caller(row.role, row.name) if row else None


def _hash(text: str) -> str:
    return hashlib.sha256(text.encode(errors="backslashreplace")).hexdigest()
