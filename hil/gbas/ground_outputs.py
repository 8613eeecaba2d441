"""Where a ground station's records go."""

from drivers.zmq_port import TOPIC
from hil.outputs.publisher import Publisher
from hil.outputs.staged_file import StagedFile


class RecordFile(StagedFile):
    def send(self, records: list[bytes]) -> None:
        self._gathered += b"".join(records)
        self._flush()


class RecordPublisher(Publisher):
    """Sends each record under the topic ``gbas``; events go out as a node's do."""

    def send(self, records: list[bytes]) -> None:
        for record in records:
            self._socket.send_multipart([TOPIC, record])
