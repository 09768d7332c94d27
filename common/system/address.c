#include "common/system/address.h"

#include <arpa/inet.h>
#include <ifaddrs.h>
#include <net/if.h>
#include <netdb.h>
#include <stdio.h>
#include <unistd.h>

#include "common/base/text.h"

static struct slice without_brackets(struct slice name)
{
    if (name.len >= 2 && name.data[0] == '[' && name.data[name.len - 1] == ']')
        return (struct slice){name.data + 1, name.len - 2};
    return name;
}

static bool is_host_name(struct slice name)
{
    for (size_t i = 0; i < name.len; i++)
        if (name.data[i] <= ' ' || name.data[i] > '~' || strchr("[]/,;\"'#\\", name.data[i]))
            return false;
    return name.len > 0 && name.len < HOST_NAME_BYTES;
}

static bool is_host(struct slice name)
{
    struct host literal;
    return is_host_name(name) && (!memchr(name.data, ':', name.len) || host_parse_ip(name, &literal));
}

bool host_check(struct slice text, struct error *err)
{
    return is_host(without_brackets(text)) ||
           error_set(err, ERR_INVALID, "expected an IP address or a host name, with no port");
}

bool address_split(struct slice text, struct slice *name, uint16_t *port, struct error *err)
{
    const uint8_t *colon = text.len ? memrchr(text.data, ':', text.len) : NULL;
    if (!colon || text.data[text.len - 1] == ']')
        return error_set(err, ERR_INVALID, "address \"%s\" has no port; write host:port", PRINTABLE(text));
    struct slice front = {text.data, (size_t)(colon - text.data)}, host = without_brackets(front);
    int64_t number;
    if (!text_to_int(slice_skip(text, front.len + 1), &number) || number < 1 || number > UINT16_MAX)
        return error_set(err, ERR_INVALID, "address \"%s\" needs a port from 1 to 65535", PRINTABLE(text));
    if (!is_host(host))
        return error_set(err, ERR_INVALID, "address \"%s\" has no valid host; write host:port or [IPv6]:port",
                         PRINTABLE(text));
    *name = host;
    *port = (uint16_t)number;
    return true;
}

const char *address_format(struct slice name, int port, char out[static ADDRESS_TEXT_BYTES])
{
    name = without_brackets(name);
    bool is_v6 = name.len && memchr(name.data, ':', name.len);
    snprintf(out, ADDRESS_TEXT_BYTES, "%s%.*s%s:%d", is_v6 ? "[" : "", SLICE_ARGS(name), is_v6 ? "]" : "", port);
    return out;
}

static struct host host_of_v6(const struct in6_addr *address, uint16_t port)
{
    struct host host = {.port = port, .is_v6 = !IN6_IS_ADDR_V4MAPPED(address)};
    memcpy(host.address, address->s6_addr + (host.is_v6 ? 0 : 12), host.is_v6 ? 16 : 4);
    return host;
}

bool host_parse_ip(struct slice text, struct host *out)
{
    char copy[INET6_ADDRSTRLEN];
    struct slice ip, rest = without_brackets(text);
    /* Java appends the scope, as in "fe80::1%eth0". A record has no room for it. */
    if (!take_until(&rest, '%', &ip) || ip.len >= sizeof copy || memchr(ip.data, 0, ip.len))
        return false;
    *put_slice((uint8_t *)copy, ip) = 0;
    struct host v4 = {0};
    struct in6_addr v6;
    if (inet_pton(AF_INET6, copy, &v6) == 1)
        *out = host_of_v6(&v6, 0);
    else if (ip.len == text.len && inet_pton(AF_INET, copy, v4.address) == 1)
        *out = v4;
    else
        return false;
    return true;
}

bool host_parse(struct slice text, struct host *out)
{
    struct error ignored;
    struct slice name;
    uint16_t port;
    if (!address_split(text, &name, &port, &ignored) || !host_parse_ip(name, out))
        return false;
    out->port = port;
    return true;
}

const char *host_format_ip(const struct host *host, char out[static HOST_TEXT_BYTES])
{
    inet_ntop(host->is_v6 ? AF_INET6 : AF_INET, host->address, out, HOST_TEXT_BYTES);
    return out;
}

const char *host_format(const struct host *host, char out[static HOST_TEXT_BYTES])
{
    char ip[HOST_TEXT_BYTES];
    snprintf(out, HOST_TEXT_BYTES, "%s%.45s%s:%u", host->is_v6 ? "[" : "", host_format_ip(host, ip),
             host->is_v6 ? "]" : "", host->port);
    return out;
}

bool host_equal(const struct host *a, const struct host *b)
{
    return a->port == b->port && slice_equal(host_ip(a), host_ip(b));
}

bool host_is_loopback(const struct host *host)
{
    return host->is_v6 ? memcmp(host->address, &in6addr_loopback, 16) == 0 : host->address[0] == 127;
}

bool host_is_any(const struct host *host)
{
    return memcmp(host->address, &in6addr_any, host_ip(host).len) == 0;
}

bool host_from_sockaddr(const struct sockaddr *address, struct host *out)
{
    if (address->sa_family == AF_INET) {
        const struct sockaddr_in *v4 = (const void *)address;
        *out = (struct host){.port = ntohs(v4->sin_port)};
        memcpy(out->address, &v4->sin_addr, 4);
        return true;
    }
    if (address->sa_family != AF_INET6)
        return false;
    const struct sockaddr_in6 *v6 = (const void *)address;
    *out = host_of_v6(&v6->sin6_addr, ntohs(v6->sin6_port));
    return true;
}

socklen_t host_to_sockaddr(const struct host *host, struct sockaddr_storage *out)
{
    if (host->is_v6) {
        struct sockaddr_in6 v6 = {.sin6_family = AF_INET6, .sin6_port = htons(host->port)};
        memcpy(&v6.sin6_addr, host->address, 16);
        memcpy(out, &v6, sizeof v6);
        return sizeof v6;
    }
    struct sockaddr_in v4 = {.sin_family = AF_INET, .sin_port = htons(host->port)};
    memcpy(&v4.sin_addr, host->address, 4);
    memcpy(out, &v4, sizeof v4);
    return sizeof v4;
}

static size_t add_family(const struct addrinfo *found, int family, struct host *hosts, size_t count)
{
    for (; found && count < RESOLVED_HOSTS_MAX; found = found->ai_next)
        count += found->ai_family == family && host_from_sockaddr(found->ai_addr, &hosts[count]);
    return count;
}

bool address_resolve(struct slice name, uint16_t port, struct host out[static RESOLVED_HOSTS_MAX], size_t *count,
                     struct error *err)
{
    size_t total = 1;
    if (!host_parse_ip(name, &out[0])) {
        char copy[HOST_NAME_BYTES];
        if (!is_host_name(name))
            return error_set(err, ERR_UNAVAILABLE, "\"%s\" is not a host name", PRINTABLE(name));
        *put_slice((uint8_t *)copy, name) = 0;
        struct addrinfo *found;
        int code = getaddrinfo(copy, NULL, &(struct addrinfo){.ai_socktype = SOCK_STREAM}, &found);
        if (code != 0)
            return error_set(err, ERR_UNAVAILABLE, "resolve %s: %s", copy, gai_strerror(code));
        total = add_family(found, AF_INET6, out, add_family(found, AF_INET, out, 0));
        freeaddrinfo(found);
        if (total == 0)
            return error_set(err, ERR_UNAVAILABLE, "resolve %s: it has no IP address", copy);
    }
    for (size_t i = 0; i < total; i++)
        out[i].port = port;
    *count = total;
    return true;
}

static bool is_usable_interface(const struct ifaddrs *interface)
{
    char bridge[sizeof "/sys/class/net//bridge" + IF_NAMESIZE];
    snprintf(bridge, sizeof bridge, "/sys/class/net/%s/bridge", interface->ifa_name);
    return interface->ifa_addr && (interface->ifa_flags & (IFF_UP | IFF_POINTOPOINT | IFF_LOOPBACK)) == IFF_UP &&
           access(bridge, F_OK) != 0;
}

/* Higher is better. A link-local address is of no use to another machine without its scope. */
static int advertising_rank(const struct host *host)
{
    const uint8_t *ip = host->address;
    if (host_is_loopback(host))
        return 0;
    if (host->is_v6)
        return ip[0] == 0xFE && (ip[1] & 0xC0) == 0x80 ? 0 : 2;
    if (ip[0] == 169 && ip[1] == 254)
        return 1;
    bool is_private = ip[0] == 10 || (ip[0] == 172 && (ip[1] & 0xF0) == 16) || (ip[0] == 192 && ip[1] == 168);
    return is_private ? 3 : 4;
}

struct host host_of_this_machine(void)
{
    struct host best = {.address = {127, 0, 0, 1}}, host;
    struct ifaddrs *interfaces;
    if (getifaddrs(&interfaces) != 0)
        return best;
    for (const struct ifaddrs *interface = interfaces; interface; interface = interface->ifa_next)
        if (is_usable_interface(interface) && host_from_sockaddr(interface->ifa_addr, &host) &&
            advertising_rank(&host) > advertising_rank(&best))
            best = host;
    freeifaddrs(interfaces);
    return best;
}
