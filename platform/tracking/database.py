"""Making an MLflow database safe to open. MLflow would migrate it unasked, or half create it.

The two functions that check and create a database are private to MLflow.
"""

import contextlib
import re
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from mulambda.platform.tracking.settings import database_of
from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.locks import holding_lock

ARTIFACTS = "mlartifacts"  # beside a local database
_DATABASES = re.compile(r"(sqlite|postgresql|mysql|mssql)[+:]")


def prepare_database(uri: str) -> None:
    """Create a local database whole, or refuse one of another MLflow. Other URIs need nothing."""
    if not _DATABASES.match(uri):
        return
    if path := database_of(uri):
        path.parent.mkdir(parents=True, exist_ok=True)
        with holding_lock(Path(f"{path}.lock")):
            if not path.exists() or not path.stat().st_size:
                _create(path.resolve())
    with _engine(uri) as engine:
        if _check_version(engine) and path:
            _follow_moved_artifacts(engine, path.parent / ARTIFACTS)


@contextlib.contextmanager
def _engine(url: Any) -> Iterator[Any]:
    import sqlalchemy

    engine = sqlalchemy.create_engine(url)
    try:
        yield engine
    finally:
        engine.dispose()


def _create(path: Path) -> None:
    import sqlalchemy
    from mlflow.store.db import utils
    from mlflow.store.tracking import sqlalchemy_store  # noqa: F401 (declares the tables)

    draft = path.with_name(f".{path.name}.new")
    for left in (draft, Path(f"{draft}-journal")):
        left.unlink(missing_ok=True)
    with _engine(sqlalchemy.URL.create("sqlite", database=str(draft))) as engine:
        utils._initialize_tables(engine)  # type: ignore[no-untyped-call]
    draft.replace(path)


def _check_version(engine: Any) -> bool:
    """Raise unless the database is of this MLflow or holds none of its tables; say if it does."""
    import mlflow
    import sqlalchemy
    from mlflow.store.db import utils

    if not {"experiments", "alembic_version"} & set(sqlalchemy.inspect(engine).get_table_names()):
        return False
    try:
        utils._verify_schema(engine)  # type: ignore[no-untyped-call]
    except mlflow.MlflowException:
        raise InputError(
            f"the database is not one of MLflow {mlflow.__version__}, and was left as it is: "
            "serve it with its own `mlflow server`, run `mlflow db upgrade`, or set tracking.uri"
        ) from None
    return True


def _follow_moved_artifacts(engine: Any, folder: Path) -> None:
    """Point experiments at the artifacts' folder, if that has moved here with the database.

    MLflow has no call for that, so its tables are changed directly.
    """
    from sqlalchemy import text

    new = folder.as_uri()
    elsewhere = text(
        "SELECT DISTINCT artifact_location, run_uuid FROM experiments JOIN runs USING "
        "(experiment_id) JOIN tags USING (run_uuid) WHERE key = 'mulambda.folder' "
        "AND artifact_location LIKE :ours AND artifact_location != :new"
    )
    with engine.begin() as connection:
        runs = connection.execute(elsewhere, {"ours": f"file:%/{ARTIFACTS}", "new": new}).all()
        for old in {location for location, run in runs if (folder / run).is_dir()}:
            for table, column in (("experiments", "artifact_location"), ("runs", "artifact_uri")):
                change = text(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column} || '/', 1, length(:old) + 1) = :old || '/'"
                )
                connection.execute(change, {"old": old, "new": new})
