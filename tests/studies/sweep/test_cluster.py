"""The checks before Ray is called, on a mock. tests/heavy runs a real cluster."""

import socket
import sys
from unittest.mock import Mock

import pytest

from dvoi_gym import UserError
from dvoi_studies.sweep.cluster import RayWorkers


@pytest.fixture(autouse=True)
def ray(monkeypatch):
    mock = Mock(is_initialized=Mock(return_value=False))
    monkeypatch.setitem(sys.modules, "ray", mock)
    monkeypatch.delenv("RAY_ADDRESS", raising=False)
    return mock


@pytest.mark.parametrize(
    "address", ["local", "", " ", "local://", "ray://", "localhost", "localhost:99999", ":6379"]
)
def test_an_address_that_names_no_running_cluster_is_refused(address):
    with pytest.raises(UserError, match="never starts a cluster"):
        RayWorkers(address, None)


def test_auto_does_not_start_a_cluster_through_the_environment(monkeypatch):
    monkeypatch.setenv("RAY_ADDRESS", "local")
    with pytest.raises(UserError, match="not 'local'"):
        RayWorkers("auto", None)


@pytest.mark.parametrize("scheme", ["", "ray://"])
def test_an_address_is_passed_on_only_if_something_listens_there(ray, scheme):
    with socket.socket() as server:
        server.bind(("127.0.0.1", 0))
        address = f"{scheme}127.0.0.1:{server.getsockname()[1]}"
        with pytest.raises(UserError, match="cannot connect to Ray"):
            RayWorkers(address, None)
        server.listen()
        list(RayWorkers(address, None).run(dict, []))
    assert ray.init.call_args.kwargs["address"] == address
    ray.shutdown.assert_called_once()


def test_a_users_own_connection_is_used_and_left_open(ray, monkeypatch):
    ray.is_initialized.return_value = True
    monkeypatch.setenv("RAY_ADDRESS", "local")
    list(RayWorkers("auto", None).run(dict, []))
    ray.init.assert_not_called()
    ray.shutdown.assert_not_called()
    with pytest.raises(UserError, match="connected already"):
        RayWorkers("127.0.0.1:6379", None)


def test_the_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "ray", None)
    with pytest.raises(UserError, match=r"dvoi-gym\[ray\]"):
        RayWorkers("auto", None)
