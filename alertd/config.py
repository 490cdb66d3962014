"""The settings of alertd.toml. docs/settings.md explains each."""

import difflib
import tomllib
from pathlib import Path
from typing import Annotated, Literal

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError

from alertd.errors import InputError

Algorithm = Annotated[
    Literal["MD5", "SHA-256", "SHA-512-256"], BeforeValidator(lambda name: str(name).upper())
]


class _Section(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Sip(_Section):
    listen: str = "127.0.0.1:5060"
    advertise: str | None = None
    realm: str | None = Field(default=None, pattern=r"^[A-Za-z0-9._@ -]{1,100}$")
    # Some phones read only the first challenge, and fail unless it is MD5.
    algorithms: list[Algorithm] = Field(default=["MD5", "SHA-256"], min_length=1)
    min_expires: int = Field(default=5, ge=1, le=3600)
    max_expires: int = Field(default=86_400, ge=3600, le=30 * 86_400)
    subscriptions_per_account: int = Field(default=64, ge=1)
    max_connections: int = Field(default=100_000, ge=1)
    idle_seconds: float = Field(default=120, gt=0)
    slow_seconds: float = Field(default=30, gt=0)
    notifies_per_second: float = Field(default=0, ge=0)
    batch_system_calls: bool = True


class Http(_Section):
    listen: str = "127.0.0.1:8080"
    public_url: str | None = Field(default=None, pattern=r"^https?://[!#-;=?-~]{1,120}$")
    max_connections: int = Field(default=2000, ge=1)
    idle_seconds: float = Field(default=60, gt=0)
    slow_seconds: float = Field(default=60, gt=0)


class Store(_Section):
    redis: str | None = Field(default=None, repr=False)
    lease_seconds: float = Field(default=10, ge=1)


class Alerts(_Section):
    default_life_hours: float = Field(default=24, gt=0, le=366 * 24)
    retention_days: float = Field(default=30, ge=0, le=36_600)
    union_of_shapes_and_codes: bool = False
    trust_weak_signatures: bool = False


class Log(_Section):
    format: Literal["auto", "json", "text"] = "auto"
    level: Literal["debug", "info", "warning", "error"] = "info"


class Config(_Section):
    sip: Sip = Field(default_factory=Sip)
    http: Http = Field(default_factory=Http)
    store: Store = Field(default_factory=Store)
    alerts: Alerts = Field(default_factory=Alerts)
    log: Log = Field(default_factory=Log)


def load_config(path: Path, *, required: bool = False) -> Config:
    if not required and not path.exists():
        return Config()
    try:
        data = path.read_bytes()
        text = data.decode("utf-16" if data[:2] in (b"\xff\xfe", b"\xfe\xff") else "utf-8-sig", "replace")
        return Config.model_validate(tomllib.loads(text))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}", "config") from None
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path}: {error}", "config") from None
    except ValidationError as error:
        first = error.errors()[0]
        name = ".".join(map(str, first["loc"]))
        problem = _unknown(name) if first["type"] == "extra_forbidden" else first["msg"].lower()
        raise InputError(f"{path}: {name}: {problem}", name) from None


def _unknown(name: str) -> str:
    known = [f"{section}.{key}" for section, keys in Config().model_dump().items() for key in keys]
    close = difflib.get_close_matches(name, known, 1, 0.5)
    return "no such setting" + (f" (did you mean {close[0]}?)" if close else "")
