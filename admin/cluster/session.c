#include "admin/cluster/session.h"

#include "admin/cli/run.h"
#include "admin/cluster/security.h"
#include "admin/output/format.h"
#include "common/base/memory.h"
#include "common/system/clock.h"
#include "remoting/net/name_servers.h"

struct session {
    struct security security;
    struct endpoint *endpoint;
    struct name_servers *name_servers; /* Made on first use: a command given -b needs none. */
    json_t *failures;                  /* By address, the error that it gave. */
};

static void sign(void *credentials, const struct frame *request, struct fields *added)
{
    signature_add(credentials, request, added);
}

static bool session_open(struct run *run, struct error *err)
{
    if (run->session)
        return true;
    struct session *session = must_alloc(sizeof *session);
    struct endpoint_options options = {.hooks = {.context = &session->security.credentials, .before_call = sign}};
    bool loaded = security_load(run, &session->security, err);
    options.tls_client = session->security.tls;
    if (!loaded || !endpoint_start(&options, &session->endpoint, err)) {
        security_free(&session->security);
        free(session);
        return false;
    }
    session->failures = json_object();
    run->session = session;
    return true;
}

struct slice session_user(const struct run *run)
{
    return run->session ? run->session->security.credentials.access_key : SLICE("");
}

void session_close(struct run *run)
{
    struct session *session = run->session;
    if (!session)
        return;
    endpoint_stop(session->endpoint);
    if (session->name_servers)
        name_servers_free(session->name_servers);
    endpoint_free(session->endpoint);
    security_free(&session->security);
    json_decref(session->failures);
    free(session);
    run->session = NULL;
}

void session_forget_failures(struct run *run)
{
    if (run->session)
        json_object_clear(run->session->failures);
}

bool namesrvs_list(struct run *run, json_t **rows, struct error *err)
{
    const char *addresses;
    struct name_server_list list;
    if (!run_namesrv(run, &addresses, err) || !name_server_list_parse(addresses, &list, err))
        return false;
    if (list.count == 0)
        return error_set(err, ERR_INVALID, "\"%s\" names no name server", addresses);
    *rows = json_array();
    for (size_t i = 0; i < list.count; i++)
        rows_add(*rows, ROW(PAIR("address", list.addresses[i])));
    return true;
}

static void add_fields(struct fields *fields, const struct pair *pair)
{
    for (; pair && pair->key; pair++) {
        struct slice key = slice_of(pair->key);
        bool is_json = pair->type == PAIR_JSON;
        if (pair->type == PAIR_TEXT || (is_json && json_is_string(pair->json)))
            fields_add(fields, key, is_json ? json_as_slice(pair->json) : pair->text);
        else if (pair->type == PAIR_INT || (is_json && json_is_integer(pair->json)))
            fields_add_int(fields, key, is_json ? json_integer_value(pair->json) : pair->number);
        else if (pair->type == PAIR_BOOL || (is_json && json_is_boolean(pair->json)))
            fields_add_bool(fields, key, is_json ? json_is_true(pair->json) : pair->number);
    }
}

static bool call_namesrv(struct run *run, const struct frame *request, int64_t timeout_ms, struct frame **answer,
                         struct error *err)
{
    struct session *session = run->session;
    const char *addresses;
    if (!run_namesrv(run, &addresses, err))
        return false;
    if (!session->name_servers && !name_servers_create(session->endpoint, addresses, &session->name_servers, err))
        return false;
    return name_servers_call_sync(session->name_servers, request, timeout_ms, answer, err);
}

static bool call(struct run *run, const char *address, const struct frame *request, int64_t timeout_ms,
                 struct frame **answer, struct error *err)
{
    const char *key = address ? address : "name server";
    const json_t *failure = json_object_get(run->session->failures, key);
    if (failure)
        return error_set(err, ERR_UNAVAILABLE, "%s", text_of(failure));
    if (address ? call_sync(run->session->endpoint, TO_ADDRESS(address), request, timeout_ms, answer, err)
                : call_namesrv(run, request, timeout_ms, answer, err))
        return true;
    if (address && !strstr(err->text, address))
        error_prefix(err, "%s", address);
    /* A relayed request times out when the client is silent, which says nothing about the broker. */
    bool is_relayed = request->code == REQ_CONSUMER_RUNNING_INFO || request->code == REQ_CONSUME_DIRECTLY;
    if (err->kind == ERR_UNAVAILABLE || err->kind == ERR_INTERRUPTED || (err->kind == ERR_TIMEOUT && !is_relayed))
        ROW_SET(run->session->failures, PAIR(key, err->text));
    return false;
}

static bool explain_refusal(struct run *run, const char *address, int32_t request_code, const struct frame *answer,
                            struct error *err)
{
    const char *server = address ? address : "the name server";
    struct slice rest = text_trim(answer->remark), remark = SLICE("no reason given");
    take_until(&rest, '\n', &remark); /* Java goes on with a link to its FAQ, or a stack trace. */
    if (answer->code == RESP_NOT_SUPPORTED)
        return error_refuse(err, answer->code, "%s does not support request %d: %s", server, request_code,
                            PRINTABLE(remark));
    bool lacks_credentials = answer->code == RESP_NO_PERMISSION && session_user(run).len == 0 &&
                             request_code != REQ_SET_BROKER_CONFIG && request_code != REQ_SET_NAMESRV_CONFIG;
    return error_refuse(err, answer->code, "%s refused: %s (code %d)%s", server, PRINTABLE(remark), answer->code,
                        lacks_credentials ? "; give credentials with --credentials FILE" : "");
}

bool ask(struct run *run, const char *address, const struct question *question, struct frame **answer,
         struct error *err)
{
    if (!session_open(run, err))
        return false;
    struct fields fields = {0};
    add_fields(&fields, question->fields);
    struct buffer body = {0};
    if (question->json_body)
        json_write(question->json_body, JSON_FORM_STANDARD, &body);
    must_succeed(!body.failed);
    struct frame request = frame_of(question->code, &fields, body.len ? buffer_slice(&body) : question->body);
    struct frame *received = NULL;
    int64_t timeout_ms = question->timeout_ms ? question->timeout_ms : arg_int(run, "timeout");
    bool succeeded = call(run, address, &request, timeout_ms, &received, err) &&
                     (received->code == RESP_SUCCESS || explain_refusal(run, address, question->code, received, err));
    buffer_free(&body);
    if (succeeded && answer)
        *answer = received;
    else
        free(received);
    return succeeded;
}

bool ask_json(struct run *run, const char *address, const struct question *question, json_t **body, struct error *err)
{
    struct frame *answer;
    if (!ask(run, address, question, &answer, err))
        return false;
    *body = json_null();
    bool parsed = answer->body.len == 0 || json_parse(answer->body, body, err);
    free(answer);
    return parsed || error_wrap(err, "read the answer of %s to request %d", address ? address : "the name server",
                                question->code);
}

bool ask_field(struct run *run, const char *address, const struct question *question, const char *key, json_t **value,
               struct error *err)
{
    struct frame *answer;
    if (!ask(run, address, question, &answer, err))
        return false;
    *value = json_from_slice(frame_field(answer, slice_of(key)));
    free(answer);
    return true;
}

bool ask_settings(struct run *run, const char *address, int32_t code, json_t **settings, struct error *err)
{
    struct frame *answer;
    if (!ask(run, address, BARE_QUESTION(code), &answer, err))
        return false;
    *settings = json_object();
    for (struct slice rest = answer->body, line, key; take_until(&rest, '\n', &line);)
        if (take_until(&line, '=', &key) && key.len)
            must_succeed(json_put(*settings, key, json_from_slice(text_trim(line))));
    free(answer);
    return true;
}

bool session_repeat(struct run *run, bool (*round)(struct run *, struct error *), struct error *err)
{
    if (arg_int(run, "interval") == 0)
        return round(run, err);
    interrupt_catch();
    do {
        output_heading("%s", FORMATTED(CELL_TIME, clock_wall_ms()));
        if (!round(run, err)) {
            if (run->exit_status == EXIT_MISUSED)
                return false;
            run_report(run, err);
        }
        output_finish();
        session_forget_failures(run);
        json_object_clear(run->reported);
    } while (interrupt_sleep(arg_int(run, "interval")));
    return true;
}
