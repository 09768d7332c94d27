/* Network addresses: "host:port" as text, struct host, and the socket's own form.
 * Threads: any. Only address_resolve blocks. */
#pragma once

#include <sys/socket.h>

#include "common/base/error.h"
#include "common/base/host.h"
#include "common/base/slice.h"

enum {
    HOST_TEXT_BYTES = 56,     /* An IP address with brackets, port and NUL. */
    HOST_NAME_BYTES = 256,    /* A host name with NUL. */
    ADDRESS_TEXT_BYTES = 264, /* A host name with port and NUL. */
    RESOLVED_HOSTS_MAX = 8,
};

/* For a setting's `check`: an IP address, bracketed or not, or a host name. */
MUST_CHECK bool host_check(struct slice text, struct error *err);

/* Splits "host:port", "[v6]:port" and Java's unbracketed "v6:port". `name` borrows from `text`, without brackets. */
MUST_CHECK bool address_split(struct slice text, struct slice *name, uint16_t *port, struct error *err);

/* Joins a name or an IP address with a port, in brackets if it is IPv6. Returns `out`. */
const char *address_format(struct slice name, int port, char out[static ADDRESS_TEXT_BYTES]);

/* A literal IP address, bracketed or not; the port becomes 0. An IPv4-mapped address becomes IPv4. */
MUST_CHECK bool host_parse_ip(struct slice text, struct host *out);

/* A literal "ip:port" in any form of address_split. False for a host name. */
MUST_CHECK bool host_parse(struct slice text, struct host *out);

/* "1.2.3.4:5" or "[::1]:5"; and "1.2.3.4" or "::1". Both return `out`. */
const char *host_format(const struct host *host, char out[static HOST_TEXT_BYTES]);
const char *host_format_ip(const struct host *host, char out[static HOST_TEXT_BYTES]);

/* For "%s"; lives to the end of the enclosing block. */
#define HOST_TEXT(host) host_format(host, (char[HOST_TEXT_BYTES]){0})

/* The bytes of the IP address alone: 4 or 16. */
static inline struct slice host_ip(const struct host *host)
{
    return (struct slice){host->address, host->is_v6 ? 16 : 4};
}

bool host_equal(const struct host *a, const struct host *b);
bool host_is_loopback(const struct host *host);
bool host_is_any(const struct host *host); /* 0.0.0.0 or :: */

/* False for a family other than IPv4 and IPv6. An IPv4-mapped address becomes IPv4. */
MUST_CHECK bool host_from_sockaddr(const struct sockaddr *address, struct host *out);
socklen_t host_to_sockaddr(const struct host *host, struct sockaddr_storage *out);

/* Looks up a name, or parses an IP address without blocking. Gives at least one host, IPv4 first as in Java.
 * Fails with ERR_UNAVAILABLE. */
MUST_CHECK bool address_resolve(struct slice name, uint16_t port, struct host out[static RESOLVED_HOSTS_MAX],
                                size_t *count, struct error *err);

/* The address that this machine should advertise, by RocketMQ's rule for brokerIP1: of the interfaces that are up and
 * neither bridges nor tunnels, a public IPv4 address, else a private one, else IPv6, else 127.0.0.1. */
struct host host_of_this_machine(void);
