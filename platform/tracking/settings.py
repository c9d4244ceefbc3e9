"""Where a campaign is tracked."""

import os
from pathlib import Path
from typing import Literal
from urllib.parse import quote, unquote

from pydantic import Field

from mulambda.strategies.common.settings import Settings

_SQLITE = "sqlite:///"
# MLflow would report its use, and fetch a catalogue of models.
PRIVATE_ENVIRONMENT = {"MLFLOW_DISABLE_TELEMETRY": "true", "MLFLOW_MODEL_CATALOG_URI": ""}


class TrackingSettings(Settings):
    name: Literal["mlflow", "none"] = "mlflow"
    uri: str | None = Field(default=None, description="MLFLOW_TRACKING_URI, else results/mlflow.db")
    experiment: str = Field(default="mulambda", description="the MLflow experiment", min_length=1)

    def unused_keys(self) -> set[str]:
        return {"uri", "experiment"} if self.name == "none" else set()

    def address(self) -> str:
        """The URI, with any local database's path made absolute."""
        uri = self.uri or os.environ.get("MLFLOW_TRACKING_URI") or "results/mlflow.db"
        if "://" not in uri and not uri.startswith("databricks"):  # a bare path
            path = Path(uri) if Path(uri).suffix else Path(uri, "mlflow.db")
        elif (path := database_of(uri)) is None:  # type: ignore[assignment]
            return uri
        return _SQLITE + "".join(quote(c) if c in "%?#" else c for c in str(path.absolute()))


def database_of(uri: str) -> Path | None:
    """The file behind an SQLite URI."""
    return Path(unquote(uri.removeprefix(_SQLITE))) if uri.startswith(_SQLITE) else None
