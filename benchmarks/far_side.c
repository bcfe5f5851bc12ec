/* The far side of the TCP suites, in C so that it is not what gets measured. Loopback only.
 *
 *   far_side serve                                  prints its port, and answers function 3
 *   far_side count                                  the same, but a connection's values rise with each reply
 *   far_side load PORT CLIENTS REGISTERS SECONDS    checks each reply, and prints replies per second
 */
#define _GNU_SOURCE

#include <arpa/inet.h>
#include <netinet/tcp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <time.h>
#include <unistd.h>

enum { UNIT = 17, FIRST_VALUE = 1000, ADDRESSES = 100, REQUEST = 12, LONGEST_REPLY = 259 };
enum { BATCH = 64, MAX_FD = 8192, PATIENCE_MS = 60000 };

static struct link {
    unsigned char request[REQUEST], held[BATCH * REQUEST];
    size_t size;
    unsigned rise;
} links[MAX_FD];
static struct epoll_event events[BATCH];
static int poller, counting;

static void need(int condition, const char *problem) {
    if (!condition) {
        fprintf(stderr, "%s\n", problem);
        exit(1);
    }
}

static void put16(unsigned char *at, unsigned value) { at[0] = value >> 8 & 0xFF, at[1] = value & 0xFF; }

static unsigned get16(const unsigned char *at) { return at[0] << 8 | at[1]; }

static double clock_now(void) {
    struct timespec now;
    clock_gettime(CLOCK_MONOTONIC, &now);
    return now.tv_sec + 1e-9 * now.tv_nsec;
}

static void watch(int fd) {
    need(fd >= 0 && fd < MAX_FD, "out of descriptors");
    setsockopt(fd, IPPROTO_TCP, TCP_NODELAY, &(int){1}, sizeof(int));
    epoll_ctl(poller, EPOLL_CTL_ADD, fd, &(struct epoll_event){EPOLLIN, {.fd = fd}});
    links[fd].size = links[fd].rise = 0;
}

static int wait_for_events(void) {
    int ready = epoll_wait(poller, events, BATCH, PATIENCE_MS);
    need(ready, "nothing has come for a minute");
    return ready;
}

static int receive(int fd) {
    struct link *link = &links[fd];
    ssize_t got = read(fd, link->held + link->size, sizeof link->held - link->size);
    if (got > 0)
        link->size += got;
    return got > 0;
}

static size_t reply_to(const unsigned char *request, unsigned char *reply, unsigned rise) {
    unsigned address = get16(request + 8), count = get16(request + 10);
    need(request[7] == 3 && count <= 125, "a request is not a read of registers");
    memcpy(reply, request, 8);
    put16(reply + 4, 3 + 2 * count);
    reply[8] = 2 * count;
    for (unsigned n = 0; n < count; n++)
        put16(reply + 9 + 2 * n, FIRST_VALUE + address + n + rise);
    return 9 + 2 * count;
}

static void answer(int fd) {
    static unsigned char replies[BATCH * LONGEST_REPLY];
    struct link *link = &links[fd];
    size_t taken = 0, size = 0;
    for (; taken + REQUEST <= link->size; taken += REQUEST)
        size += reply_to(link->held + taken, replies + size, link->rise += counting);
    link->size -= taken;
    memmove(link->held, link->held + taken, link->size);
    send(fd, replies, size, MSG_NOSIGNAL);
}

static void serve(struct sockaddr_in place) {
    int listener = socket(AF_INET, SOCK_STREAM, 0);
    need(!bind(listener, (void *)&place, sizeof place) && !listen(listener, 4096), "cannot listen");
    getsockname(listener, (void *)&place, &(socklen_t){sizeof place});
    printf("%d\n", ntohs(place.sin_port));
    fflush(stdout);
    watch(listener);
    for (;;)
        for (int ready = wait_for_events(), n = 0; n < ready; n++) {
            int fd = events[n].data.fd;
            if (fd == listener)
                watch(accept(listener, NULL, NULL));
            else if (receive(fd))
                answer(fd);
            else
                close(fd);
        }
}

static void ask(int fd, unsigned count) {
    static unsigned number;
    unsigned char *request = links[fd].request;
    number++;
    put16(request, 1 + number % 60000);
    put16(request + 4, 6);
    request[6] = UNIT, request[7] = 3;
    put16(request + 8, number % ADDRESSES);
    put16(request + 10, count);
    links[fd].size = 0;
    need(send(fd, request, REQUEST, MSG_NOSIGNAL) == REQUEST, "cannot send");
}

static int has_reply(int fd) {
    unsigned char expected[LONGEST_REPLY];
    struct link *link = &links[fd];
    size_t size = reply_to(link->request, expected, 0);
    need(receive(fd), "the slave closed a connection");
    need(link->size <= size && !memcmp(link->held, expected, link->size), "a reply is wrong");
    return link->size == size;
}

/* Each client has one request in flight. The last ones are awaited, and the time that takes counts. */
static void load(struct sockaddr_in place, int clients, unsigned count, double seconds) {
    static int fds[MAX_FD];
    long replies = 0;
    for (int n = 0; n < clients; n++) {
        watch(fds[n] = socket(AF_INET, SOCK_STREAM, 0));
        need(!connect(fds[n], (void *)&place, sizeof place), "cannot connect");
    }
    double began = clock_now();
    for (int n = 0; n < clients; n++)
        ask(fds[n], count);
    while (clients)
        for (int ready = wait_for_events(), n = 0; n < ready; n++) {
            if (!has_reply(events[n].data.fd))
                continue;
            if (++replies < 5 || clock_now() < began + seconds)
                ask(events[n].data.fd, count);
            else
                clients--;
        }
    printf("%f\n", replies / (clock_now() - began));
}

int main(int argc, char **argv) {
    struct sockaddr_in place = {.sin_family = AF_INET, .sin_addr = {htonl(INADDR_LOOPBACK)}};
    poller = epoll_create1(0);
    counting = argc == 2 && !strcmp(argv[1], "count");
    if (counting || (argc == 2 && !strcmp(argv[1], "serve")))
        serve(place);
    need(argc == 6 && !strcmp(argv[1], "load"), "see the top of far_side.c for the usage");
    place.sin_port = htons(atoi(argv[2]));
    load(place, atoi(argv[3]), atoi(argv[4]), atof(argv[5]));
    return 0;
}
