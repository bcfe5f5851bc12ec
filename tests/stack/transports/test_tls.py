import asyncio
import socket
import ssl
import sys

import pytest
import uvloop
from cryptography import x509

import modbus_aio as mb

from ...support.bench import filled_store
from ...support.certificates import Authority, utf8_string
from ...support.clock import until
from ...support.sockets import client_of, is_closed_by_peer
from ...support.wire import mbap, read_pdu
from .test_every_medium import IPV6


@pytest.fixture
def authority(tmp_path):
    return Authority(tmp_path)


def open_slave(authority, host="", options="", **keywords):
    return mb.open_slave(
        f"tls://{host}:0{authority.options('slave')}{options}", {17: filled_store()}, **keywords
    )


async def read(url, **options):
    async with mb.open_master(url, timeout=5, **options) as master:
        return await master.unit(17).read_holding_registers(0, 1)


@pytest.mark.parametrize("host", ["127.0.0.1", IPV6])
@pytest.mark.parametrize("run", [asyncio.run, uvloop.run])
def test_roles_decide_who_may_write(authority, host, run):
    roles = []

    def authorize(request):
        roles.append(request.role)
        return request.role == "Ingénieur" or mb.read_only(request)

    async def main():
        async with open_slave(authority, host, authorize=authorize) as slave:
            async with mb.open_master(slave.url + authority.options("a", utf8_string("Ingénieur"))) as master:
                await master.unit(17, timeout=5).write_register(0, 5)
            async with mb.open_master(slave.url, ssl=authority.context("b"), timeout=5) as master:
                with pytest.raises(mb.IllegalFunction):
                    await master.unit(17).write_register(0, 6)
                assert await master.unit(17).read_holding_registers(0, 1) == [5]

    run(main())
    assert roles == ["Ingénieur", None, None]


async def test_a_client_that_cannot_be_trusted_is_refused(authority, tmp_path, caplog):
    stranger = Authority(tmp_path, "stranger").issue("intruder")
    unreadable = authority.issue("odd", role=b"\x02\x01\x05")
    async with open_slave(authority) as slave:
        for certificate in ("", f"&cert={stranger}", f"&cert={unreadable}"):
            with pytest.raises(mb.LinkError):
                await read(f"{slave.url}?ca={authority.path}{certificate}", retries=0)
        assert slave.counters.frames_sent == 0
    assert "handshake" in caplog.text
    assert "role in its certificate" in caplog.text


async def test_a_server_that_cannot_be_trusted_is_refused(authority, tmp_path):
    mine = authority.issue("master")
    async with open_slave(authority) as slave:
        for options in (
            "",
            f"&ca={Authority(tmp_path, 'other').path}",
            f"&ca={authority.path}&server_name=meter",
        ):
            with pytest.raises(mb.LinkError, match="certificate verify failed"):
                await read(f"{slave.url}?cert={mine}{options}")
        assert await read(f"{slave.url}?cert={mine}&verify=false") == [17000]


def trust(authority, *parts):
    path = authority.folder / "trusted.pem"
    path.write_bytes(authority.path.read_bytes() + b"".join(parts))
    return path


async def test_a_revoked_client_is_refused(authority, caplog):
    revoked, good = authority.issue("revoked"), authority.issue("good")
    ca = trust(authority, authority.revocation_list(revoked))
    async with mb.open_slave(f"tls://:0?ca={ca}&cert={authority.issue('s')}", {17: filled_store()}) as slave:
        assert await read(f"{slave.url}?ca={ca}&cert={good}") == [17000]
        with pytest.raises(mb.LinkError):
            await read(f"{slave.url}?ca={ca}&cert={revoked}", retries=0)
    assert "certificate revoked" in caplog.text


async def test_a_revoked_slave_is_refused(authority):
    async with open_slave(authority) as slave:
        ca = trust(authority, authority.revocation_list(authority.folder / "slave.pem"))
        with pytest.raises(mb.LinkError, match="certificate revoked"):
            await read(f"{slave.url}?ca={ca}&cert={authority.issue('master')}")


@pytest.mark.parametrize("roots_list", ["absent", "empty", "revokes the branch"])
async def test_revocation_along_a_chain(authority, tmp_path, roots_list, caplog):
    branch = Authority(tmp_path, "branch", parent=authority)
    lists = {
        "absent": b"",
        "empty": authority.revocation_list(),
        "revokes the branch": authority.revocation_list(branch.path),
    }
    ca = trust(authority, branch.path.read_bytes(), branch.revocation_list(), lists[roots_list])
    async with mb.open_slave(f"tls://:0?ca={ca}&cert={authority.issue('s')}", {17: filled_store()}) as slave:
        reading = read(f"{slave.url}?ca={authority.path}&cert={branch.issue('master')}", retries=0)
        if roots_list == "revokes the branch":
            with pytest.raises(mb.LinkError):
                await reading
            assert "certificate revoked" in caplog.text
        else:
            assert await reading == [17000]


@pytest.mark.parametrize("role", ["operator", None])
@pytest.mark.parametrize(
    ("oid", "value"),
    [("2.5.29.32", "0500"), ("2.5.29.18", "3003870101"), ("1.3.6.1.5.5.7.1.24", "3003020163")],
    ids=["policies", "issuer's name", "TLS feature"],
)
async def test_an_odd_extension_beside_the_role_does_no_harm(authority, oid, value, role):
    odd = x509.UnrecognizedExtension(x509.ObjectIdentifier(oid), bytes.fromhex(value))
    mine, roles = authority.issue("master", role and utf8_string(role), extensions=[odd]), []
    async with open_slave(authority, authorize=lambda request: not roles.append(request.role)) as slave:
        assert await read(f"{slave.url}?ca={authority.path}&cert={mine}", retries=0) == [17000]
    assert roles == [role]


async def test_verification_is_turned_off_only_in_so_many_words(authority):
    context = authority.context("slave", server=True)
    context.verify_mode = ssl.CERT_NONE
    with pytest.raises(ValueError, match="verify=false"):
        mb.open_slave("tls://:0", {17: filled_store()}, ssl=context)
    async with mb.open_slave("tls://:0?verify=false", {17: filled_store()}, ssl=context) as slave:
        assert await read(f"{slave.url}?ca={authority.path}") == [17000]


async def test_a_callers_context_is_held_to_tls_1_2(authority):
    context = authority.context("slave", server=True)
    context.minimum_version = ssl.TLSVersion.MINIMUM_SUPPORTED
    async with mb.open_slave("tls://:0", {17: filled_store()}, ssl=context):
        assert context.minimum_version == ssl.TLSVersion.TLSv1_2


async def test_the_required_tls_1_2_suite_and_the_role_on_a_resumed_session(authority):
    context, roles = authority.context("master", role=utf8_string("operator")), []
    context.maximum_version = ssl.TLSVersion.TLSv1_2
    context.set_ciphers("ECDHE-ECDSA-AES128-GCM-SHA256")

    def ask(session):
        with context.wrap_socket(
            socket.create_connection(slave.address, 10), server_hostname="127.0.0.1", session=session
        ) as sock:
            sock.sendall(mbap(1, 17, read_pdu(0, 1)))
            sock.recv(100)
            return sock.session, sock.session_reused

    async with open_slave(authority, authorize=lambda request: roles.append(request.role)) as slave:
        session, _ = await asyncio.to_thread(ask, None)
        assert (await asyncio.to_thread(ask, session))[1]
    assert roles == ["operator"] * 2


async def test_a_handshake_that_never_comes_holds_a_place_only_until_its_timeout(authority):
    async with open_slave(authority, options="&connect_timeout=0.3", max_connections=1) as slave:
        async with client_of(slave) as (mute, _), client_of(slave) as (refused, _):
            assert await is_closed_by_peer(refused) and await is_closed_by_peer(mute)
        await until(lambda: not slave._source._handshakes)


@pytest.mark.parametrize("turns", range(8))
async def test_closing_during_a_handshake(authority, turns):
    async with open_slave(authority) as slave:
        sock = socket.create_connection(slave.address)
        for _ in range(turns):
            await asyncio.sleep(0)
    sock.close()
    assert slave.connections == 0


async def test_bad_settings_are_explained(authority, monkeypatch):
    with pytest.raises(ValueError, match="needs the options cert"):
        mb.open_slave("tls://:0", {})
    with pytest.raises(ValueError, match="needs a tls://"):
        mb.open_master("tcp://", ssl=authority.context("master"))
    with pytest.raises(ValueError, match=r"cannot load ca=missing\.pem: no such file"):
        await mb.open_master("tls://:1?ca=missing.pem")
    with pytest.raises(ValueError, match="encrypted"):
        await mb.open_master(f"tls://:1?cert={authority.issue('locked', password=b'secret')}")
    monkeypatch.setitem(sys.modules, "cryptography.hazmat", None)
    monkeypatch.delitem(sys.modules, "modbus_aio._stack.transports.certificates", raising=False)
    with pytest.raises(ImportError, match="the extra 'tls'"):
        await open_slave(authority)
