/* A list of name servers. It is shuffled, so that programs spread over it; calls stay with one that works and move on
 * when it fails.
 * Ownership: free it after endpoint_stop, when no call is left.
 * Threads:   any. */
#pragma once

#include "common/system/address.h"
#include "remoting/net/call.h"

enum {
    NAME_SERVERS_MAX = 16
};

struct name_server_list {
    size_t count;
    char addresses[NAME_SERVERS_MAX][ADDRESS_TEXT_BYTES];
};

/* Reads "host:port;host:port", ignoring blanks, empty items and repeats. NULL and "" give an empty list. */
MUST_CHECK bool name_server_list_parse(const char *text, struct name_server_list *out, struct error *err);

struct name_servers;

MUST_CHECK bool name_servers_create(struct endpoint *endpoint, const char *text, struct name_servers **out,
                                    struct error *err);
void name_servers_free(struct name_servers *servers);

/* Replaces the list. The server in use stays in use if the new list has it. */
MUST_CHECK bool name_servers_set(struct name_servers *servers, const char *text, struct error *err);

/* Every address in the order given, for requests that each name server must get. */
void name_servers_list(struct name_servers *servers, struct name_server_list *out);

/* As call_sync and call_async. Each server is tried at most once, with an equal share of the time that is left, until
 * one answers with any code. So the request must be safe to repeat. An empty list fails with ERR_UNAVAILABLE. */
MUST_CHECK bool name_servers_call_sync(struct name_servers *servers, const struct frame *request, int64_t timeout_ms,
                                       struct frame **answer, struct error *err);
MUST_CHECK bool name_servers_call_async(struct name_servers *servers, const struct frame *request, int64_t timeout_ms,
                                        call_done *done, void *context, struct error *err);
