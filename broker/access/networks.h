/* A set of IP addresses, in the spellings of both generations of access control; all zeros is an empty one. */
#pragma once

#include "common/system/address.h"

struct networks {
    struct network *items;
    size_t count, capacity;
};

/* Adds "*", an address, "10.0.0.0/8", "10.1.*.*", "10.0.0.1-100", "10.0.0.{1,2}", or several with commas between. */
MUST_CHECK bool networks_add(struct networks *networks, struct slice text, struct error *err);
bool networks_contain(const struct networks *networks, const struct host *host);
void networks_free(struct networks *networks);
