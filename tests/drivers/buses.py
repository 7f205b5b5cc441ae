"""The instrument's end of VXI-11 and HiSLIP, on loopback, with the mishaps that a test cues."""

import socket
import socketserver
import struct
import threading
import time
from collections import deque
from contextlib import contextmanager, suppress


class _Instrument(socketserver.ThreadingTCPServer):
    """`mishaps` befall the next replies to `cued`: "drop", "late" or "hang-up". END alone ends a reply."""

    daemon_threads = True

    def __init__(self, handler, device, cued, can_clear):
        super().__init__(("127.0.0.1", 0), handler)
        self.device, self.cued, self.can_clear = device, cued, can_clear
        self.mishaps, self.output, self.late = deque(), deque(), []

    def act(self, message):
        line = message.decode().strip()
        reply = self.device.answer(line)
        mishap = self.mishaps.popleft() if self.mishaps and self.cued in line else None
        if mishap == "hang-up":
            raise ConnectionError
        if reply is not None and mishap != "drop":
            data = reply.encode() if isinstance(reply, str) else reply.removesuffix(b"\n")
            (self.late if mishap == "late" else self.output).append(data)


class _Handler(socketserver.StreamRequestHandler):
    def handle(self):
        self.connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        with suppress(OSError, struct.error):
            while True:
                self.serve(self.server)


class _Vxi11(_Handler):
    CREATE_LINK, WRITE, READ, CLEAR = 10, 11, 12, 15
    UNSUPPORTED, TIMEOUT, END = 8, 15, 4

    def serve(self, instrument):
        (mark,) = struct.unpack(">I", self.rfile.read(4))
        call = self.rfile.read(mark & 0x7FFFFFFF)
        xid, procedure, arguments = call[:4], int.from_bytes(call[20:24]), call[40:]
        fields, data = [0], b""
        if procedure == self.CREATE_LINK:
            fields = [0, 1, 0, 1024]
        elif procedure == self.WRITE:
            fields = [0, int.from_bytes(arguments[16:20])]
            instrument.act(arguments[20 : 20 + fields[1]])
        elif procedure == self.READ and instrument.output:
            data = instrument.output.popleft()
            fields = [0, self.END, len(data)]
        elif procedure == self.READ:
            time.sleep(int.from_bytes(arguments[8:12]) / 1000)
            fields = [self.TIMEOUT, 0, 0]
            while instrument.late:
                instrument.output.append(instrument.late.pop())
        elif procedure == self.CLEAR and instrument.can_clear:
            instrument.output.clear()
        elif procedure == self.CLEAR:
            fields = [self.UNSUPPORTED]
        reply = (
            xid + struct.pack(f">{5 + len(fields)}I", 1, 0, 0, 0, 0, *fields) + data + bytes(-len(data) % 4)
        )
        self.wfile.write(struct.pack(">I", 1 << 31 | len(reply)) + reply)


class _Hislip(_Handler):
    HEADER = struct.Struct(">2sBBIQ")
    DATA_END, MESSAGE_SIZE = 7, 15
    # Initialize, the two halves of a device clear, and the asynchronous channel's start.
    ANSWERS = ((0, 1), (8, 9), (19, 23), (17, 18), (MESSAGE_SIZE, 16))

    def serve(self, instrument):
        _, kind, _, number, length = self.HEADER.unpack(self.rfile.read(self.HEADER.size))
        payload = self.rfile.read(length)
        if kind != self.DATA_END:
            self.say(dict(self.ANSWERS)[kind], 0, payload * (kind == self.MESSAGE_SIZE))
            return
        instrument.act(payload)
        while instrument.output:
            self.say(self.DATA_END, number, instrument.output.popleft())

    def say(self, kind, number, payload):
        self.wfile.write(self.HEADER.pack(b"HS", kind, 0, number, len(payload)) + payload)


BUSES = {
    "vxi11": (_Vxi11, "TCPIP0::127.0.0.1,{}::inst0::INSTR"),
    "no-clear": (_Vxi11, "TCPIP0::127.0.0.1,{}::inst0::INSTR"),
    "hislip": (_Hislip, "TCPIP0::127.0.0.1::hislip0,{}::INSTR"),
}


@contextmanager
def on_bus(bus, device, cued="?"):
    """The VISA address, and the queue of mishaps. "no-clear" has no device clear, like pyvisa-py's USB."""
    handler, address = BUSES[bus]
    with _Instrument(handler, device, cued, can_clear=bus != "no-clear") as instrument:
        threading.Thread(target=instrument.serve_forever, args=(0.02,), daemon=True).start()
        try:
            yield address.format(instrument.server_address[1]), instrument.mishaps
        finally:
            instrument.shutdown()
