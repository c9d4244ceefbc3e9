"""The socket between the driver and a worker."""

import dataclasses
import os
import threading

import pytest

from mulambda.platform.cluster.sockets import DriverSocket, WorkerSocket
from tests.support import wait_for


def opened(invitation):
    driver = DriverSocket(invitation)
    wait_for(lambda: driver.advance() or driver.is_open)
    return driver


def test_a_large_message_does_not_block_the_driver_and_comes_back_whole():
    worker = WorkerSocket("127.0.0.1")
    driver, message = opened(worker.invitation), os.urandom(2**25)
    driver.send(message)  # nobody reads yet
    assert driver.is_sending
    (serving := threading.Thread(target=worker.serve, args=[lambda text: text[::-1]])).start()
    for sent in (message, b"", b"ab"):
        if sent is not message:
            driver.send(sent)
        while (answer := driver.advance()) is None:
            assert serving.is_alive()
        assert answer == sent[::-1]
    driver.close()
    serving.join()


def test_a_worker_turns_a_stranger_away_and_still_takes_the_driver():
    invitation = WorkerSocket("127.0.0.1").invitation
    with pytest.raises(ConnectionResetError):
        opened(dataclasses.replace(invitation, from_driver=bytes(32)))
    assert opened(invitation).is_open


def test_the_driver_reads_nothing_from_a_stranger():
    invitation = WorkerSocket("127.0.0.1").invitation
    with pytest.raises(ConnectionRefusedError):
        opened(dataclasses.replace(invitation, from_worker=bytes(32)))
