/* Sequences of requests through a whole broker, with access control on, over loopback. Each line is one request:
 *     [&][?]CODE|key=value|key=value||body
 * "&" does not wait for the answer, and "?" signs as a user with few rights. The broker must stay up, answer, and keep
 * the connection. Its store outlives an input, so a finding may need the inputs before it. */
#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <unistd.h>

#include "broker/lifecycle.h"
#include "common/base/memory.h"
#include "common/system/address.h"
#include "common/system/log.h"
#include "remoting/access/signature.h"

enum {
    INPUTS_PER_STORE = 1000,
    LINES_MAX = 32,
    FIELDS_MAX = 32,
    HELD_MS = 3, /* A pull may be held for far longer. */
    PATIENCE_MS = 60000,
};

static struct broker *broker;
static struct endpoint *client;
static char root[PATH_MAX], address[ADDRESS_TEXT_BYTES];
static struct credentials administrator, user;
static const struct credentials *signer;
static struct error err;

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

#define MUST(call) ((call) ? (void)0 : assertion_failed(err.text, __FILE__, __LINE__))

static void sign(void *context, const struct frame *request, struct fields *added)
{
    (void)context;
    signature_add(signer, request, added);
}

static void ignore_answer(void *context, const struct frame *answer, const struct error *failure)
{
    (void)context, (void)answer, (void)failure;
}

static bool take_mark(struct slice *line, struct slice mark)
{
    bool is_marked = slice_starts_with(*line, mark);
    *line = slice_skip(*line, is_marked);
    return is_marked;
}

/* A change of settings or of role could send the broker to another address, and one of our user would lock us out. */
static bool is_off_limits(const struct frame *request)
{
    return request->code == REQ_SET_BROKER_CONFIG || request->code > REQ_LIST_ACLS ||
           slice_equal(frame_field(request, SLICE("username")), administrator.access_key);
}

/* Returns the answer's code, or -1. */
static int32_t run_line(struct connection *connection, struct slice line, int64_t timeout_ms)
{
    bool waits = !take_mark(&line, SLICE("&"));
    signer = take_mark(&line, SLICE("?")) ? &user : &administrator;
    struct fields fields = {0};
    struct slice part, key;
    int64_t code;
    if (!take_until(&line, '|', &part) || !text_to_int(part, &code))
        return -1;
    while (fields.count < FIELDS_MAX && take_until(&line, '|', &part) && take_until(&part, '=', &key))
        fields_add(&fields, key, part);
    struct frame *answer, request = frame_of((int32_t)code, &fields, line);
    if (is_off_limits(&request))
        return -1;
    if (!waits) {
        MUST(call_async(client, TO_CONNECTION(connection), &request, timeout_ms, ignore_answer, NULL, &err));
        return -1;
    }
    if (!call_sync(client, TO_CONNECTION(connection), &request, timeout_ms, &answer, &err)) {
        MUST(err.kind == ERR_TIMEOUT);
        return -1;
    }
    int32_t answer_code = answer->code;
    free(answer);
    return answer_code;
}

static int remove_entry(const char *path, const struct stat *status, int kind, struct FTW *place)
{
    (void)status, (void)kind, (void)place;
    return remove(path);
}

static void stop(void)
{
    endpoint_free(client);
    ASSERT(broker_stop(broker));
    broker_destroy(broker);
    nftw(root, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
}

/* Finds four free ports in a row, for the broker's three and its name server. */
static int find_ports(void)
{
    for (int first = 12000 + getpid() % 1000 * 4;; first += 4) {
        int free_count = 0, fd;
        while (free_count < 4 && socket_listen("127.0.0.1", first + free_count, &fd, NULL, &err))
            free_count += close(fd) == 0;
        if (free_count == 4)
            return first;
        MUST(first < 20000);
    }
}

static void configure(int first_port)
{
    static const char *const settings[][2] = {
        {"bindAddress", "127.0.0.1"},
        {"brokerIP1", "127.0.0.1"},
        {"brokerName", "broker-a"},
        {"serverSelectorThreads", "1"},
        {"mappedFileSizeCommitLog", "1048576"},
        {"mappedFileSizeConsumeQueue", "2000"},
        {"maxMessageSize", "65536"},
        {"maxHashSlotNum", "100"},
        {"maxIndexNum", "2000"},
        {"enablePropertyFilter", "true"},
        {"authenticationEnabled", "true"},
        {"authorizationEnabled", "true"},
        {"initAuthenticationUser", "{\"username\":\"root\",\"password\":\"secret\"}"},
    };
    for (size_t i = 0; i < ARRAY_LEN(settings); i++)
        MUST(settings_set(broker->settings, settings[i][0], settings[i][1], &err));
    MUST(settings_set(broker->settings, "storePathRootDir", root, &err));
    MUST(settings_derive(broker->settings, "embeddedNamesrvPort", &err, "%d", first_port + 1));
    MUST(settings_derive(broker->settings, "listenPort", &err, "%d", first_port + 2));
    address_format(SLICE("127.0.0.1"), first_port + 2, address);
}

static void start(void)
{
    static const char *const preparation[] = {
        "17|topic=T|readQueueNums=2|writeQueueNums=2|perm=6|topicFilterType=SINGLE_TAG",
        "3001|username=user||{\"password\":\"secret\"}",
        ("3006|subject=User:user||{\"policies\":[{\"entries\":["
         "{\"resource\":\"Topic:T\",\"actions\":[\"All\"],\"decision\":\"Allow\"},"
         "{\"resource\":\"Group:g*\",\"actions\":[\"Sub\"],\"decision\":\"Allow\"}]}]}"),
    };
    const char *temporary = getenv("TMPDIR");
    snprintf(root, sizeof root, "%s/rmq-fuzz-XXXXXX", temporary ? temporary : "/tmp");
    ASSERT(mkdtemp(root));
    log_set_level(LEVEL_ERROR);
    administrator = (struct credentials){.access_key = SLICE("root"), .key = signing_key_of(SLICE("secret"))};
    user = (struct credentials){.access_key = SLICE("user"), .key = administrator.key};
    broker = broker_create();
    configure(find_ports());
    MUST(broker_check(broker, &err) && broker_start(broker, &err));
    struct connection *connection;
    MUST(endpoint_start(&(struct endpoint_options){.hooks.before_call = sign}, &client, &err));
    MUST(endpoint_connect(client, address, &connection, &err));
    for (size_t i = 0; i < ARRAY_LEN(preparation); i++)
        ASSERT(run_line(connection, slice_of(preparation[i]), PATIENCE_MS) == RESP_SUCCESS);
    connection_release(connection);
}

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    static size_t input_count;
    if (input_count % INPUTS_PER_STORE == 0) {
        if (input_count)
            stop();
        start();
    }
    if (input_count++ == 0)
        ASSERT(atexit(stop) == 0);
    struct connection *connection;
    MUST(endpoint_connect(client, address, &connection, &err));
    struct slice rest = {data, MIN(size, 64 * KIB)}, line;
    for (int i = 0; i < LINES_MAX && take_until(&rest, '\n', &line); i++)
        run_line(connection, line, HELD_MS);
    ASSERT(run_line(connection, SLICE("30|topic=T|queueId=0"), PATIENCE_MS) >= 0);
    if (size % 2) { /* Leaves its groups, and drops its held pulls. */
        connection_close(connection, "done");
        while (!connection_is_closed(connection))
            usleep(50);
    }
    connection_release(connection);
    return 0;
}
