#include "broker/access/networks.h"

#include "common/base/buffer.h"
#include "common/base/memory.h"
#include "common/base/text.h"

/* Each part of a member, a byte in IPv4 and two in IPv6, lies between the same parts of these two. */
struct network {
    struct host low, high;
};

static unsigned part_of(const struct host *host, size_t index)
{
    return host->is_v6 ? load_be16(host->address + 2 * index) : host->address[index];
}

static bool network_contains(const struct network *network, const struct host *host)
{
    if (host->is_v6 != network->low.is_v6)
        return false;
    for (size_t i = 0; i < (host->is_v6 ? 8 : 4); i++)
        if (part_of(host, i) < part_of(&network->low, i) || part_of(host, i) > part_of(&network->high, i))
            return false;
    return true;
}

static bool has(struct slice text, uint8_t byte)
{
    return text.len && memchr(text.data, byte, text.len);
}

static bool parse_prefix(struct slice text, struct network *out)
{
    struct slice ip;
    int64_t bits;
    if (!take_until(&text, '/', &ip) || !host_parse_ip(ip, &out->low) || !text_to_int(text, &bits) || bits < 0 ||
        (size_t)bits > 8 * host_ip(&out->low).len)
        return false;
    out->high = out->low;
    for (size_t bit = (size_t)bits; bit < 8 * host_ip(&out->low).len; bit++) {
        out->low.address[bit / 8] &= (uint8_t) ~(0x80 >> bit % 8);
        out->high.address[bit / 8] |= (uint8_t)(0x80 >> bit % 8);
    }
    return true;
}

/* Reads the address that has the lowest or the highest choice for each "*" and "a-b". */
static bool parse_bound(struct slice text, bool is_high, struct host *out)
{
    uint8_t separator = has(text, ':') ? ':' : '.';
    struct buffer plain = {0};
    for (struct slice rest = text, part, from; take_until(&rest, separator, &part);) {
        bool is_last = part.data + part.len == text.data + text.len;
        if (slice_equal(part, SLICE("*")))
            part = slice_of(!is_high ? "0" : separator == ':' ? "ffff" : "255");
        else if (has(part, '-') && take_until(&part, '-', &from) && !is_high)
            part = from;
        buffer_add(&plain, part);
        if (!is_last)
            buffer_add_byte(&plain, separator);
    }
    bool parsed = !plain.failed && host_parse_ip(buffer_slice(&plain), out);
    buffer_free(&plain);
    return parsed;
}

static bool add_one(struct networks *networks, struct slice text)
{
    struct network network;
    if (!(has(text, '/') ? parse_prefix(text, &network)
                         : parse_bound(text, false, &network.low) && parse_bound(text, true, &network.high)) ||
        !network_contains(&network, &network.high))
        return false;
    networks->items = must_reserve(networks->items, &networks->capacity, networks->count + 1, sizeof network);
    networks->items[networks->count++] = network;
    return true;
}

static bool add_each(struct networks *networks, struct slice stem, struct slice endings)
{
    bool valid = endings.len > 0;
    struct buffer text = {0};
    for (struct slice ending; valid && take_until(&endings, ',', &ending);) {
        text.len = 0;
        buffer_add(&text, stem);
        buffer_add(&text, text_trim(ending));
        valid = !text.failed && text.data && add_one(networks, buffer_slice(&text));
    }
    buffer_free(&text);
    return valid;
}

bool networks_add(struct networks *networks, struct slice text, struct error *err)
{
    struct slice stem = {0}, endings = text_trim(text);
    if (slice_equal(endings, SLICE("*")))
        endings = SLICE("0.0.0.0/0,::/0");
    else if (has(endings, '{') && endings.data[endings.len - 1] == '}' && take_until(&endings, '{', &stem))
        endings.len--;
    return add_each(networks, stem, endings) ||
           error_set(err, ERR_INVALID, "\"%s\" is neither an IP address nor a range of them", PRINTABLE(text));
}

bool networks_contain(const struct networks *networks, const struct host *host)
{
    for (size_t i = 0; i < networks->count; i++)
        if (network_contains(&networks->items[i], host))
            return true;
    return false;
}

void networks_free(struct networks *networks)
{
    free(networks->items);
    *networks = (struct networks){0};
}
