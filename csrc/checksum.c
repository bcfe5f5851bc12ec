#include "checksum.h"

#include <stdint.h>
#include <string.h>

enum { STEP = 8, POLYNOMIAL = 0xA001 };

/* table[n][b] is what byte b adds to the register when n more bytes follow it. */
static uint16_t table[STEP][256];

void checksum_init(void) {
    for (unsigned byte = 0; byte < 256; byte++) {
        unsigned crc = byte;
        for (int n = 0; n < STEP; n++) {
            for (int bit = 0; bit < 8; bit++)
                crc = (crc >> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
            table[n][byte] = (uint16_t)crc;
        }
    }
}

unsigned checksum_crc16(const unsigned char *data, size_t size) {
    unsigned crc = 0xFFFF;
    for (; size >= STEP; data += STEP, size -= STEP)
        crc = table[7][data[0] ^ (crc & 0xFF)] ^ table[6][data[1] ^ (crc >> 8)] ^ table[5][data[2]] ^
              table[4][data[3]] ^ table[3][data[4]] ^ table[2][data[5]] ^ table[1][data[6]] ^
              table[0][data[7]];
    for (; size; data++, size--)
        crc = (crc >> 8) ^ table[0][*data ^ (crc & 0xFF)];
    return crc;
}

unsigned checksum_lrc(const unsigned char *data, size_t size) {
    /* Four 16-bit lanes add eight bytes a step; the mask keeps a carry out of the next lane. */
    const uint64_t low_bytes = 0x00FF00FF00FF00FFu;
    uint64_t lanes = 0, word;
    for (; size >= sizeof word; data += sizeof word, size -= sizeof word) {
        memcpy(&word, data, sizeof word);
        lanes = (lanes + (word & low_bytes) + (word >> 8 & low_bytes)) & low_bytes;
    }
    unsigned sum = (unsigned)(lanes + (lanes >> 16) + (lanes >> 32) + (lanes >> 48));
    for (; size; data++, size--)
        sum += *data;
    return (0u - sum) & 0xFF;
}
