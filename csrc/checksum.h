#ifndef MODBUS_AIO_CHECKSUM_H
#define MODBUS_AIO_CHECKSUM_H

#include <stddef.h>

/* Call once, before checksum_crc16. */
void checksum_init(void);

/* The RTU check value: start 0xFFFF, reflected polynomial 0xA001, no final XOR. */
unsigned checksum_crc16(const unsigned char *data, size_t size);

/* The ASCII check value: the two's complement of the 8-bit sum. */
unsigned checksum_lrc(const unsigned char *data, size_t size);

#endif
