#include "checksum.h"

#include <stdint.h>
#include <string.h>

enum { STEP = 8, POLYNOMIAL = 0xA001, START = 0xFFFF };

/* table[n][b] is what byte b adds to the register when n more bytes follow it. */
static uint16_t table[STEP][256];

static unsigned times_x(unsigned crc, int power) {
    for (; power; power--)
        crc = (crc >> 1) ^ (crc & 1 ? POLYNOMIAL : 0);
    return crc;
}

static unsigned by_table(unsigned crc, const unsigned char *data, size_t size) {
    for (; size >= STEP; data += STEP, size -= STEP)
        crc = table[7][data[0] ^ (crc & 0xFF)] ^ table[6][data[1] ^ (crc >> 8)] ^ table[5][data[2]] ^
              table[4][data[3]] ^ table[3][data[4]] ^ table[2][data[5]] ^ table[1][data[6]] ^
              table[0][data[7]];
    for (; size; data++, size--)
        crc = (crc >> 8) ^ table[0][*data ^ (crc & 0xFF)];
    return crc;
}

#if defined(__x86_64__) && defined(__GNUC__)

#include <cpuid.h>
#include <wmmintrin.h>

enum { BLOCK = 16, SHORTEST_FOLDED = 4 * BLOCK, ONE = 0x8000 };

static int can_fold;
/* What moves each half of a block on by one block. A reflected product gains one more x by itself. */
static uint64_t shifts[2];

static void init_folding(void) {
    unsigned eax, ebx, ecx, edx;
    shifts[0] = (uint64_t)times_x(ONE, 128 + 64 - 1) << 48;
    shifts[1] = (uint64_t)times_x(ONE, 128 - 1) << 48;
    can_fold = __get_cpuid(1, &eax, &ebx, &ecx, &edx) && (ecx & bit_PCLMUL);
}

/* Carry-less multiplication folds all the whole blocks into one that leaves the same remainder. */
__attribute__((target("pclmul"))) static unsigned by_folding(const unsigned char *data, size_t size) {
    const __m128i shift = _mm_loadu_si128((const void *)shifts);
    __m128i block = _mm_xor_si128(_mm_loadu_si128((const void *)data), _mm_cvtsi32_si128(START));
    unsigned char folded[BLOCK];
    for (data += BLOCK, size -= BLOCK; size >= BLOCK; data += BLOCK, size -= BLOCK) {
        __m128i next = _mm_xor_si128(_mm_loadu_si128((const void *)data), _mm_clmulepi64_si128(block, shift, 0));
        block = _mm_xor_si128(next, _mm_clmulepi64_si128(block, shift, 0x11));
    }
    _mm_storeu_si128((void *)folded, block);
    return by_table(by_table(0, folded, BLOCK), data, size);
}

unsigned checksum_crc16(const unsigned char *data, size_t size) {
    return size >= SHORTEST_FOLDED && can_fold ? by_folding(data, size) : by_table(START, data, size);
}

#else

static void init_folding(void) {}

unsigned checksum_crc16(const unsigned char *data, size_t size) { return by_table(START, data, size); }

#endif

void checksum_init(void) {
    for (unsigned byte = 0; byte < 256; byte++)
        for (int n = 0; n < STEP; n++)
            table[n][byte] = (uint16_t)times_x(n ? table[n - 1][byte] : byte, 8);
    init_folding();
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
