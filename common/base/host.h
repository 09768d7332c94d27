/* An IP address with a port, as sockets and records both hold it. */
#pragma once

#include <stdbool.h>
#include <stdint.h>

/* All zeros is 0.0.0.0:0. */
struct host {
    uint8_t address[16]; /* IPv4 uses the first four. */
    uint16_t port;
    bool is_v6;
};
