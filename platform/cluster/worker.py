"""What Ray runs on a node. It is all local, and so also starts on one that lacks mulambda."""

from collections.abc import Callable
from typing import Any


def actor_class() -> type:
    class Worker:
        def node_id(self) -> str:
            import ray

            return str(ray.get_runtime_context().get_node_id())

        def set_up(self, setup: bytes, versions: tuple[str, str], *options: Any) -> Any:
            """Why this node cannot work for us, or else this worker's output file and socket."""
            import ray

            try:
                import mulambda

                if mulambda.__version__ != versions[0]:
                    return f"it has mulambda {mulambda.__version__}, and the driver {versions[0]}"
                if self._checksum() != versions[1]:
                    return "its mulambda has other code than the driver's"
                from mulambda.platform.cluster.task_server import TaskServer

                self.server = TaskServer(setup, *options)
            except (Exception, SystemExit) as error:
                return f"{type(error).__name__}: {error}"
            host = ray.util.get_node_ip_address()  # type: ignore[no-untyped-call]
            return str(self.server.output.path), self.server.listen(host)

        def call(self, method: str, *arguments: Any) -> Any:
            return getattr(self.server, method)(*arguments)

        def _checksum(self) -> str:
            try:
                from mulambda.platform.system.versions import code_checksum
            except ImportError:
                return ""
            return code_checksum()

    return Worker


def last_output_reader() -> Callable[[str], bytes]:
    def read_last_output(path: str) -> bytes:
        with open(path, "rb") as file:  # noqa: PTH123
            file.seek(max(0, file.seek(0, 2) - 2**16))
            return file.read()

    return read_last_output
