"""Where a campaign is tracked."""

import os
import re
from pathlib import Path
from typing import Any, Literal
from urllib.parse import quote, unquote, urlsplit

from pydantic import Field, model_validator

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.settings import Settings

_SQLITE = re.compile(r"(sqlite(?:\+\w+)?:///)(?!:memory:|file:)([^?]+)(.*)", re.DOTALL)
_SCHEME = re.compile(r"[A-Za-z][\w+.-]*:")  # such as SageMaker's arn:, which has no slashes
BY_ID = "id:"
# MLflow would report its use, and fetch a catalogue of models.
PRIVATE_ENVIRONMENT = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}


def _usual_experiment() -> str:
    name, number = (os.environ.get(f"MLFLOW_EXPERIMENT_{key}") for key in ("NAME", "ID"))
    return name or (f"{BY_ID}{number}" if number else "mulambda")


class TrackingSettings(Settings):
    name: Literal["mlflow", "none"] = "mlflow"
    uri: str | None = Field(default=None, description="MLFLOW_TRACKING_URI, else results/mlflow.db")
    experiment: str = Field(
        default="mulambda",
        description="a name, or id:N; MLFLOW_EXPERIMENT_NAME or _ID replaces the default",
        min_length=1,
    )

    @model_validator(mode="before")
    @classmethod
    def _with_usual_experiment(cls, given: dict[str, Any]) -> dict[str, Any]:
        return {"experiment": _usual_experiment()} | given

    def unused_keys(self) -> set[str]:
        return {"uri", "experiment"} if self.name == "none" else set()

    def address(self) -> str:
        """The URI, with any local path made absolute. A bare path means an SQLite database."""
        uri = self.uri or os.environ.get("MLFLOW_TRACKING_URI") or "results/mlflow.db"
        if found := _SQLITE.fullmatch(uri):
            return found[1] + _quoted(Path(unquote(found[2]))) + found[3]
        if uri.lower().startswith("file:"):
            return Path(unquote(urlsplit(uri).path)).absolute().as_uri()
        if re.fullmatch(r"[\w.-]+:\d+/?", uri):
            raise InputError(f"The tracking URI {uri} has no scheme: write http://{uri}.")
        path = Path(uri).expanduser()
        if uri in ("databricks", "databricks-uc") or _SCHEME.match(uri):
            return uri
        if any(path.glob("*/meta.yaml")) and not (path / "mlflow.db").exists():
            return path.absolute().as_uri()  # MLflow's file store
        in_folder = path.is_dir() or not path.suffix
        return "sqlite:///" + _quoted(path / "mlflow.db" if in_folder else path)


def _quoted(path: Path) -> str:
    return "".join(quote(c) if c in "%?#" else c for c in str(path.absolute()))


def database_of(uri: str) -> Path | None:
    """The file behind an SQLite URI."""
    return Path(unquote(found[2])) if (found := _SQLITE.fullmatch(uri)) else None
