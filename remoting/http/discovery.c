#include "remoting/http/discovery.h"

#include <stdio.h>

#include "remoting/http/http_client.h"

enum {
    DEFAULT_PORT = 8080,
    TIMEOUT_MS = 3000,
    GROUP_TEXT_BYTES_MAX = 255
};

static bool address_of(struct slice host, char out[static ADDRESS_TEXT_BYTES], struct error *err)
{
    struct slice name = host;
    uint16_t port = DEFAULT_PORT;
    if (host.len == 0 || host.len >= HOST_NAME_BYTES || memchr(host.data, '/', host.len))
        return error_set(err, ERR_INVALID, "expected a host or host:port, with no http:// and no path");
    if (host.data[0] == '[' && host.data[host.len - 1] == ']')
        name = (struct slice){host.data + 1, host.len - 2};
    else if (memchr(host.data, ':', host.len) && !address_split(host, &name, &port, err))
        return false;
    return address_split(slice_of(address_format(name, port, out)), &name, &port, err);
}

bool discovery_check_host(struct slice host, struct error *err)
{
    char address[ADDRESS_TEXT_BYTES];
    return address_of(host, address, err);
}

bool discovery_check_group(struct slice group, struct error *err)
{
    bool valid = group.len > 0 && group.len <= GROUP_TEXT_BYTES_MAX;
    for (size_t i = 0; valid && i < group.len; i++)
        valid = group.data[i] > ' ' && group.data[i] <= '~';
    return valid || error_set(err, ERR_INVALID, "expected part of a URL: 1 to %d ASCII characters, without blanks",
                              GROUP_TEXT_BYTES_MAX);
}

static bool read_list(struct slice body, char out[static DISCOVERY_LIST_BYTES], struct error *err)
{
    struct slice line = {0};
    struct name_server_list list;
    body = text_trim(body);
    take_until(&body, '\n', &line);
    line = text_trim(line);
    if (line.len >= DISCOVERY_LIST_BYTES)
        return error_set(err, ERR_TOO_LARGE, "its first line has %zu bytes", line.len);
    *put_slice((uint8_t *)out, line) = 0;
    return name_server_list_parse(out, &list, err) && (list.count > 0 || error_set(err, ERR_NOT_FOUND, "it is empty"));
}

bool discovery_fetch(const char *host, const char *group, char out[static DISCOVERY_LIST_BYTES], struct error *err)
{
    char address[ADDRESS_TEXT_BYTES], path[GROUP_TEXT_BYTES_MAX + 16];
    if (!address_of(slice_of(host), address, err) || !discovery_check_group(slice_of(group), err))
        return false;
    snprintf(path, sizeof path, "/rocketmq/%s", group);
    struct buffer body = {0};
    bool fetched =
        http_fetch(&(struct http_call){.address = address, .path = path, .timeout_ms = TIMEOUT_MS}, &body, err) &&
        (read_list(buffer_slice(&body), out, err) || error_wrap(err, "the list at http://%s%s", address, path));
    buffer_free(&body);
    return fetched;
}
