#define _POSIX_C_SOURCE 200809L

#include "timer.h"

#ifdef __linux__

#include <stddef.h>
#include <sys/timerfd.h>

/* It must fit a time_t of 32 bits. */
#define LONGEST 1e9

int timer_open(void) { return timerfd_create(CLOCK_MONOTONIC, TFD_NONBLOCK | TFD_CLOEXEC); }

int timer_arm(int fd, double seconds) {
    struct itimerspec setting = {{0, 0}, {0, 0}};
    if (seconds > LONGEST)
        seconds = LONGEST;
    setting.it_value.tv_sec = (time_t)seconds;
    setting.it_value.tv_nsec = (long)((seconds - (double)setting.it_value.tv_sec) * 1e9);
    return timerfd_settime(fd, 0, &setting, NULL);
}

#else

int timer_open(void) { return -1; }

int timer_arm(int fd, double seconds) {
    (void)fd;
    (void)seconds;
    return -1;
}

#endif
