/* Runs all of the C part, for the address and undefined-behaviour sanitizers: `make sanitize`. */

#include <assert.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

#include "checksum.h"
#include "timer.h"

static void check_against_the_definitions(const unsigned char *data, size_t size) {
    unsigned crc = 0xFFFF, sum = 0;
    for (size_t at = 0; at < size; at++) {
        sum += data[at];
        for (int bit = 0; bit < 8; bit++)
            crc = crc >> 1 ^ ((crc ^ data[at] >> bit) & 1 ? 0xA001 : 0);
    }
    assert(checksum_crc16(data, size) == crc);
    assert((checksum_lrc(data, size) + sum) % 256 == 0);
}

int main(void) {
    checksum_init();
    /* Every alignment, and each ends where its allocation does, so that one byte too far is caught. */
    for (size_t size = 0; size <= 1100; size++)
        for (size_t offset = 1; offset <= 16; offset++) {
            unsigned char *block = malloc(offset + size);
            for (size_t at = 0; at < size; at++)
                block[offset + at] = offset == 1 ? 0xFF : rand() & 0xFF;
            check_against_the_definitions(block + offset, size);
            free(block);
        }
    struct pollfd timer = {timer_open(), POLLIN, 0};
    if (timer.fd >= 0) {
        assert(timer_arm(timer.fd, 1e-8) == 0 && poll(&timer, 1, -1) == 1);
        /* A timeout can be any finite float. */
        assert(timer_arm(timer.fd, 1e300) == 0 && poll(&timer, 1, 0) == 0);
        assert(timer_arm(timer.fd, 0) == 0 && poll(&timer, 1, 0) == 0);
        close(timer.fd);
    }
    puts("the C part is clean");
    return 0;
}
