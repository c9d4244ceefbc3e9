"""Why a running cluster cannot be joined, in a sentence that says what to do."""

import importlib.util
import os
import re
import socket
from pathlib import Path

import psutil

from mulambda.strategies.common.errors import InputError
from mulambda.strategies.common.words import last_line

_CLIENT = "ray://"
_COPY_TOKEN = "copy ~/.ray/auth_token from its head to this machine"


def reachable_head(address: str) -> str:
    """The head's address, once it is plain that `ray.init` need not go on trying for minutes."""
    try:
        head = _head_of_this_machine() if address == "auto" else address
        host, _, port = head.rpartition("://")[2].rpartition(":")
        if not port.isdigit():
            raise InputError(f"cluster.address={address} must be HOST:PORT, or auto.")
        socket.create_connection((host.strip("[]"), int(port)), timeout=5).close()
    except (OSError, OverflowError) as error:
        raise InputError(
            f"No Ray cluster answers at cluster.address={address} ({first_sentence(error)}). "
            "Start one with `ray start --head`, or use cluster=local."
        ) from None
    if head.startswith(_CLIENT) and importlib.util.find_spec("grpc") is None:
        raise InputError(f"{_CLIENT} needs an extra: pip install 'mulambda[cluster]'")
    if not head.startswith(_CLIENT) and not _raylet_words():
        raise InputError(
            f"This machine is no node of the cluster at {head}. Run the command on one, or add "
            f"this one with `ray start --address {head} --num-cpus 0`, or use "
            f"cluster.address={_CLIENT}{host}:10001."
        )
    return head


def explain_refusal(error: Exception, head: str) -> InputError:
    """Ray's error on joining, which runs to many lines, as ours."""
    text, cluster = f"{error} {error.__cause__} {error.__context__}", f"The cluster at {head}"
    versions = re.findall(r"(Ray|Python): (\S+)", text)[:4]
    if len(versions) == 4:
        name, theirs, ours = next(
            (name, a, b)
            for (name, a), (_, b) in zip(versions, versions[2:], strict=False)
            if a != b
        )
        remedy = f"pip install ray=={theirs}" if name == "Ray" else "use the same everywhere"
        return InputError(f"{cluster} runs {name} {theirs}, and this is {ours}: {remedy}.")
    if re.search("(?i)auth", text):
        if not _has_token():
            return InputError(
                f"{cluster} needs a token, and there is none here: {_COPY_TOKEN}. If it was "
                "started without one, set RAY_AUTH_MODE=disabled."
            )
        return InputError(
            f"{cluster} refuses this machine's token: {_COPY_TOKEN}, and set RAY_AUTH_MODE as it "
            "is set there."
        )
    if re.search("(?i)node info|no node", text):
        return InputError(f"This machine is no node of the cluster at {head}.")
    if "Traceback" in str(error):  # that of the server behind ray://
        cause = last_line(str(error)).rstrip(".")
        return InputError(f"{cluster} cannot be joined. Its server says: {cause}.")
    return InputError(f"{cluster} cannot be joined: {first_sentence(error)}.")


def first_sentence(error: Exception) -> str:
    return str(error).strip().partition("\n")[0].partition(". ")[0].rstrip(".")


def _head_of_this_machine() -> str:
    if os.environ.get("RAY_ADDRESS", "auto") != "auto":
        return os.environ["RAY_ADDRESS"]
    heads = {word.partition("=")[2] for word in _raylet_words() if word.startswith("--gcs-address")}
    if not heads:
        raise ConnectionError("this machine has no node of one")
    if len(heads) > 1:
        choices = " or ".join(sorted(heads))
        raise InputError(
            f"This machine has nodes of several clusters: set cluster.address={choices}"
        )
    return heads.pop()


def _raylet_words() -> list[str]:
    """The arguments of this machine's Ray nodes, but for those that are private to a campaign."""
    processes = (process.info for process in psutil.process_iter(["name", "cmdline"]))
    commands = (info["cmdline"] or [] for info in processes if info["name"] == "raylet")
    return [w for words in commands if not re.search(r"/ray\w+/r/", str(words)) for w in words]


def _has_token() -> bool:
    path = Path(os.environ.get("RAY_AUTH_TOKEN_PATH") or Path.home() / ".ray" / "auth_token")
    return bool(os.environ.get("RAY_AUTH_TOKEN")) or path.exists()
