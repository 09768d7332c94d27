#include "remoting/access/users.h"

#include <stdlib.h>

json_t *users_document(void)
{
    return json_pack("{si s[] s[]}", "version", USERS_FORMAT_VERSION, "users", "acls");
}

/* An empty list comes as no body. */
static bool fetch_list(struct endpoint *endpoint, const char *address, int32_t code, int64_t timeout_ms, json_t *list,
                       struct error *err)
{
    struct frame *answer;
    if (!call_sync(endpoint, TO_ADDRESS(address), &(struct frame){.code = code}, timeout_ms, &answer, err))
        return false;
    json_t *items = NULL;
    bool fetched = answer_check(answer, err);
    if (fetched && answer->body.len && (!json_parse(answer->body, &items, err) || json_array_extend(list, items) != 0))
        fetched = error_set(err, ERR_INVALID, "the answer is not a JSON list"); /* The parser might quote a password. */
    json_decref(items);
    free(answer);
    return fetched;
}

bool users_fetch(struct endpoint *endpoint, const char *address, int64_t timeout_ms, json_t **out, struct error *err)
{
    json_t *document = users_document();
    if (!document)
        return error_no_memory(err);
    if (!fetch_list(endpoint, address, REQ_LIST_USERS, timeout_ms, json_object_get(document, "users"), err) ||
        !fetch_list(endpoint, address, REQ_LIST_ACLS, timeout_ms, json_object_get(document, "acls"), err)) {
        json_decref(document);
        return error_wrap(err, "fetch the users of %s", address);
    }
    *out = document;
    return true;
}
