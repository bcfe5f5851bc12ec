#ifndef MODBUS_AIO_TIMER_H
#define MODBUS_AIO_TIMER_H

/* A descriptor that becomes readable when its time is up, or -1 where there is no such thing. */
int timer_open(void);

/* Restarts the timer, or stops it if seconds is 0. Either makes it unreadable. Returns 0 or -1. */
int timer_arm(int fd, double seconds);

#endif
