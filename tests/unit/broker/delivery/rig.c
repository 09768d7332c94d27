#include "tests/unit/broker/delivery/rig.h"

#include <inttypes.h>
#include <stdio.h>

#include "broker/clients/members.h"
#include "broker/delivery/divert.h"
#include "broker/metadata/offsets.h"
#include "broker/role.h"
#include "broker/send/put.h"
#include "common/message/properties.h"
#include "common/settings/settings.h"
#include "common/system/clock.h"
#include "common/system/log.h"

#define TOPIC SLICE("orders")

struct broker broker;
struct moment simulated;

const struct broker_module *const broker_modules[] = {&delivery_module, NULL};

static struct buffer text;

static void ignore_queue(void *context, struct queue *queue, uint64_t watchers)
{
    (void)context;
    (void)queue;
    (void)watchers;
}

static void ignore_settled(void *context)
{
    (void)context;
}

static void set_all(const char *const *settings)
{
    struct error err;
    for (; *settings; settings += 2)
        CHECK_OK(settings_set(broker.settings, settings[0], settings[1], &err));
}

void rig_start(const char *const *settings)
{
    static const struct store_listener listener = {.on_queue_ready = ignore_queue, .on_settled = ignore_settled};
    struct error err;
    log_set_level(LEVEL_ERROR);
    broker = (struct broker){.settings = settings_create(NULL), .role = role_create(&broker)};
    settings_bind(broker.settings, &broker_settings, &broker.config);
    settings_bind(broker.settings, &store_settings, &broker.store_config);
    delivery_module.create(&broker);
    set_all(LIST("storePathRootDir", unit_folder(), "mappedFileSizeCommitLog", "1048576", "mappedFileSizeConsumeQueue",
                 "20000", "messageIndexEnable", "false", "brokerName", "broker-a"));
    set_all(settings);
    CHECK_OK(delivery_module.check(&broker, &err));
    CHECK_OK(endpoint_start(&(struct endpoint_options){0}, &broker.endpoint, &err));
    CHECK_OK(members_start(&(struct members_options){.endpoint = broker.endpoint, .expiry_ms = 1000}, &broker.members,
                           &err));
    CHECK_OK(store_open(&broker.store_config, &listener, &broker.store, &err));
    CHECK_OK(offsets_open(broker.store_config.root_dir, &broker.config.offset_save_ms, &broker.offsets, &err));
    CHECK_OK(role_lead(broker.role, &err));
    simulated = (struct moment){clock_wall_ms(), 1000000};
    rig_run();
}

void rig_stop(void)
{
    struct error err;
    role_follow(broker.role);
    delivery_module.stop(&broker);
    endpoint_stop(broker.endpoint);
    CHECK_OK(offsets_close(broker.offsets, &err));
    CHECK_OK(store_close(broker.store, &err));
    members_free(broker.members);
    endpoint_free(broker.endpoint);
    settings_free(broker.settings);
    delivery_module.destroy(&broker);
    role_free(broker.role);
    buffer_free(&text);
}

void rig_restart(void)
{
    struct error err;
    role_follow(broker.role);
    CHECK_OK(role_lead(broker.role, &err));
}

static struct record put(struct record record)
{
    struct error err;
    struct append append = {.record = record};
    CHECK_OK(broker_put(&broker, &append, 1, NULL, &err));
    return (struct record){.queue_offset = append.record.queue_offset,
                           .log_offset = append.record.log_offset,
                           .size_bytes = append.record.size_bytes,
                           .store_ms = append.record.store_ms};
}

struct record rig_send(const char *body, const char *const *properties)
{
    struct buffer given = {0}, changed = {0}, handle = {0};
    properties_add(&given, PROPERTY_UNIQUE_KEY, slice_of(body));
    for (; *properties; properties += 2)
        properties_add(&given, slice_of(properties[0]), slice_of(properties[1]));
    struct record record = {
        .body = slice_of(body), .topic = TOPIC, .properties = buffer_slice(&given), .born_ms = clock_wall_ms()};
    struct diversion diversion = {.record = &record, .properties = &changed, .recall_handle = &handle};
    struct error err;
    CHECK_OK(delivery_divert(&broker, &diversion, STORE_WAIT, &err) == STORE_DONE);
    if (changed.len > 0)
        record.properties = buffer_slice(&changed);
    record = put(record);
    buffer_free(&given);
    buffer_free(&changed);
    buffer_free(&handle);
    return record;
}

struct record rig_send_timer(const char *body, int64_t due_ms)
{
    char due[32];
    snprintf(due, sizeof due, "%" PRId64, due_ms);
    return rig_send(body, LIST("TIMER_DELIVER_MS", due));
}

int64_t rig_run(void)
{
    struct service *services[] = {&broker.delivery->delays.service, &broker.delivery->timers.service,
                                  &broker.delivery->transactions.service};
    int64_t shortest_ms = WAIT_FOR_NEWS;
    for (size_t i = 0; i < ARRAY_LEN(services); i++) {
        int64_t wait_ms;
        while ((wait_ms = service_run(services[i], simulated)) == 0)
            continue;
        shortest_ms = MIN(shortest_ms, wait_ms);
    }
    return shortest_ms;
}

int64_t rig_run_at(int64_t wall_ms)
{
    simulated.monotonic_ms += MAX(0, wall_ms - simulated.wall_ms);
    simulated.wall_ms = wall_ms;
    return rig_run();
}

static struct queue *real_queue(void)
{
    return store_queue(store_topic(broker.store, TOPIC), 0);
}

int64_t rig_delivered_count(void)
{
    return queue_max_offset(real_queue());
}

const char *rig_delivered(void)
{
    struct reader reader = {0};
    struct error err;
    text.len = 0;
    for (int64_t offset = 0; offset < rig_delivered_count(); offset++) {
        struct record record;
        CHECK_OK(reader_get(&reader, real_queue(), offset, &record, &err));
        buffer_add(&text, record.body);
        buffer_add_byte(&text, ' ');
    }
    buffer_add_byte(&text, 0);
    reader_free(&reader);
    return (const char *)text.data;
}
