#include "broker/replication/copy/ask.h"

#include <stdlib.h>

bool ask_master(struct broker *broker, const char *address, int32_t code, const struct fields *fields, int64_t limit_ms,
                struct frame **answer, struct error *err)
{
    struct frame request = frame_of(code, fields, SLICE("")), *got = NULL;
    if (!call_sync(broker->endpoint, TO_ADDRESS(address), &request, limit_ms, &got, err) || !answer_check(got, err)) {
        free(got);
        return error_wrap(err, "request %d to %s", code, address);
    }
    *answer = got;
    return true;
}

bool ask_master_json(struct broker *broker, const char *address, int32_t code, const struct fields *fields,
                     int64_t limit_ms, json_t **out, struct error *err)
{
    struct frame *answer;
    if (!ask_master(broker, address, code, fields, limit_ms, &answer, err))
        return false;
    bool ok = json_parse_object(answer->body, out, err);
    free(answer);
    return ok;
}
