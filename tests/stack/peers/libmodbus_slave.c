/* Unit 17 on libmodbus: `slave PORT_PATH`, or `slave` for TCP. Prints its TCP port, or 0, when ready. */
#include <arpa/inet.h>
#include <modbus/modbus.h>
#include <stdio.h>
#include <unistd.h>

int main(int argc, char **argv) {
    enum { SIZE = 2000 };
    modbus_t *link = argc > 1 ? modbus_new_rtu(argv[1], 115200, 'N', 8, 1) : modbus_new_tcp("127.0.0.1", 0);
    modbus_mapping_t *tables = modbus_mapping_new(SIZE, SIZE, SIZE, SIZE);
    struct sockaddr_in bound = {0};
    socklen_t size = sizeof bound;
    uint8_t request[MODBUS_MAX_ADU_LENGTH];
    int listener = -1, length;

    alarm(60);
    for (int at = 0; at < SIZE; at++) {
        tables->tab_input_bits[at] = at % 3 == 0;
        tables->tab_input_registers[at] = 17000 + at;
    }
    modbus_set_slave(link, 17);
    if (argc > 1 ? modbus_connect(link) : (listener = modbus_tcp_listen(link, 1)) < 0) return 1;
    getsockname(listener, (struct sockaddr *)&bound, &size);
    printf("%d\n", ntohs(bound.sin_port));
    fflush(stdout);
    if (argc == 1) modbus_tcp_accept(link, &listener);
    while ((length = modbus_receive(link, request)) >= 0)
        if (length) modbus_reply(link, request, length, tables);
    return 0;
}
