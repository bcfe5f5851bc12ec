"""Describes the extension module `modbus_aio._native` to cffi."""

from cffi import FFI

ffi = FFI()
ffi.cdef("""
    void checksum_init(void);
    unsigned checksum_crc16(const unsigned char *data, size_t size);
    unsigned checksum_lrc(const unsigned char *data, size_t size);
    int timer_open(void);
    int timer_arm(int fd, double seconds);
""")
ffi.set_source(
    "modbus_aio._native",
    '#include "checksum.h"\n#include "timer.h"',
    sources=["csrc/checksum.c", "csrc/timer.c"],
    depends=["csrc/checksum.h", "csrc/timer.h"],
    include_dirs=["csrc"],
    optional=True,
)
