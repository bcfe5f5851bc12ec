"""pymodbus in a process of its own: `slave|master SCHEME PORT [CA CERT]`. Prints JSON."""

import asyncio
import json
import ssl
import sys

from pymodbus import FramerType, ModbusDeviceIdentification, client, server
from pymodbus.simulator import DataType, SimData, SimDevice

role, scheme, port, *files = sys.argv[1:]
framer = {"rtu": FramerType.RTU, "ascii": FramerType.ASCII, "tls": FramerType.TLS}.get(
    scheme.split("+")[0], FramerType.SOCKET
)
medium = "Serial" if scheme in ("rtu", "ascii") else scheme.split("+")[-1].title()
options = {"framer": framer}
if files:
    options["sslctx"] = context = ssl.SSLContext(
        ssl.PROTOCOL_TLS_SERVER if role == "slave" else ssl.PROTOCOL_TLS_CLIENT
    )
    context.check_hostname, context.verify_mode = False, ssl.CERT_REQUIRED
    context.load_verify_locations(files[0])
    context.load_cert_chain(files[1])


async def slave():
    device = SimDevice(17, [SimData(0, values=list(range(17000, 17200)), datatype=DataType.REGISTERS)])
    identity = ModbusDeviceIdentification(
        info_name={"VendorName": "V", "ProductCode": "P", "MajorMinorRevision": "1"}
    )
    place = {"port": port, "baudrate": 115200} if medium == "Serial" else {"address": ("127.0.0.1", 0)}
    peer = getattr(server, f"Modbus{medium}Server")(device, identity=identity, **place, **options)
    await peer.serve_forever(background=True)
    if medium == "Serial":
        print(0, flush=True)
    else:
        sock = peer.transport.get_extra_info("socket") if medium == "Udp" else peer.transport.sockets[0]
        print(sock.getsockname()[1], flush=True)
    await asyncio.sleep(60)


async def master():
    place = (
        {"port": port, "baudrate": 115200} if medium == "Serial" else {"host": "127.0.0.1", "port": int(port)}
    )
    async with getattr(client, f"AsyncModbus{medium}Client")(
        **place, **options, timeout=5, retries=0
    ) as peer:
        unit = {"device_id": 17}
        await peer.write_registers(1, [7, 8, 0x12], **unit)
        await peer.write_register(0, 6, **unit)
        await peer.mask_write_register(address=3, and_mask=0xF2, or_mask=0x25, **unit)
        await peer.write_coils(0, [True, False, True], **unit)
        results = {
            "registers": (await peer.read_holding_registers(0, count=125, **unit)).registers,
            "both": (
                await peer.readwrite_registers(
                    read_address=3, read_count=2, write_address=4, values=[5], **unit
                )
            ).registers,
            "coils": (await peer.read_coils(0, count=3, **unit)).bits[:3],
            "refusal": (await peer.read_input_registers(0, count=1, **unit)).exception_code,
            "status": (await peer.read_exception_status(**unit)).status,
            "messages": (await peer.diag_read_bus_message_count(**unit)).message,
            "events": (await peer.diag_get_comm_event_counter(**unit)).count,
            "vendor": (await peer.read_device_information(**unit)).information[0].decode(),
        }
    print(json.dumps(results))


asyncio.run(slave() if role == "slave" else master())
