/* librmq: a producer and consumer library for rmq and Apache RocketMQ. This header is its reference.
 *
 * Errors     A call that can fail returns an rmq_error, or NULL on success. The caller frees it. Unless noted, outputs
 *            are written on success only. A failed allocation is an error like any other.
 * Ownership  Arguments are borrowed for the call; the library copies what it keeps. A pointer that an accessor returns
 *            lives until its object is changed or freed. What a callback is given lives until it returns. Every _free
 *            and _close function accepts NULL.
 * Threads    A client, producer or consumer may be used by any number of threads at once, until one of them closes it.
 *            A config or message may be read by many threads, or changed by one. Each handle has a network thread.
 *            A callback that runs there must return soon, and functions marked "Blocks" fail there with
 *            RMQ_ERR_STATE. Handles do not survive fork().
 * Process    The library has no global state, installs no signal handler and prints nothing.
 * Versions   Later releases add functions, settings and enum values, and change none.
 * Units      Strings are UTF-8 with a final NUL. Times are Unix milliseconds. A negative timeout never ends. */
#ifndef RMQ_H
#define RMQ_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#if defined(__GNUC__)
#define RMQ_API __attribute__((visibility("default")))
#else
#define RMQ_API
#endif

#ifdef __cplusplus
extern "C" {
#endif

typedef struct rmq_error rmq_error;
typedef struct rmq_config rmq_config;
typedef struct rmq_message rmq_message;
typedef struct rmq_receipt rmq_receipt;
typedef struct rmq_queue_list rmq_queue_list;
typedef struct rmq_client rmq_client;
typedef struct rmq_producer rmq_producer;
typedef struct rmq_consumer rmq_consumer;

/* The release of the library in use, such as "1.2.3". */
RMQ_API const char *rmq_version(void);

/* ---- Queues ---- */

/* One ordered part of a topic. Topics are always named without the handle's namespace. */
typedef struct rmq_queue {
    const char *topic;
    const char *broker; /* The broker's name, not its address. */
    int32_t id;
} rmq_queue;

/* The items are sorted by topic, broker and id. */
RMQ_API size_t rmq_queue_list_count(const rmq_queue_list *list);
RMQ_API const rmq_queue *rmq_queue_list_items(const rmq_queue_list *list);
RMQ_API void rmq_queue_list_free(rmq_queue_list *list);

/* ---- Errors ---- */

typedef enum rmq_code {
    RMQ_OK = 0,
    RMQ_ERR_INVALID = 1,      /* An illegal argument, setting, message or filter. */
    RMQ_ERR_STATE = 2,        /* The call does not fit the handle's mode, or this thread, or the handle is closing. */
    RMQ_ERR_NO_MEMORY = 3,    /* An allocation failed. */
    RMQ_ERR_SYSTEM = 4,       /* The operating system refused a file, descriptor or thread. */
    RMQ_ERR_TOO_LARGE = 5,    /* Past a limit. */
    RMQ_ERR_NOT_FOUND = 6,    /* No such topic, group or queue. */
    RMQ_ERR_DENIED = 7,       /* No permission. */
    RMQ_ERR_REFUSED = 8,      /* Another refusal by a server: see rmq_error_response_code. */
    RMQ_ERR_BUSY = 9,         /* The server, or the producer's own queue, is full. */
    RMQ_ERR_UNAVAILABLE = 10, /* No server could be reached, or none can serve now. */
    RMQ_ERR_TIMEOUT = 11,     /* No answer in time. */
    RMQ_ERR_INTERRUPTED = 12, /* The connection closed before the answer. */
    RMQ_ERR_NOT_DURABLE = 13, /* The broker stored the message, but could not flush or replicate it as it promises. */
    RMQ_ERR_DAMAGED = 14      /* A malformed answer, record or offsets file, or a wrong checksum. */
} rmq_code;

/* RMQ_OK for NULL. */
RMQ_API rmq_code rmq_error_code(const rmq_error *error);

/* One line for a person: what was being done and why it failed. */
RMQ_API const char *rmq_error_text(const rmq_error *error);

/* Whether the same call may succeed later. */
RMQ_API bool rmq_error_is_retriable(const rmq_error *error);

/* Whether the request may have taken effect all the same, so that repeating a send may deliver it twice. */
RMQ_API bool rmq_error_is_outcome_unknown(const rmq_error *error);

/* RocketMQ's response code, or 0 if the error is not a server's answer. */
RMQ_API int32_t rmq_error_response_code(const rmq_error *error);

/* Where a consumer is stuck, or NULL and -1. To give up an unreadable message, seek to its offset + 1. */
RMQ_API const rmq_queue *rmq_error_queue(const rmq_error *error);
RMQ_API int64_t rmq_error_offset(const rmq_error *error);

RMQ_API void rmq_error_free(rmq_error *error);

/* ---- Messages ---- */

/* A message can be sent any number of times, and changed in between. Each send gets a new id, unless the
 * application has set the property UNIQ_KEY on a message that it made. */
RMQ_API rmq_error *rmq_message_new(const char *topic, rmq_message **message);

/* The answer to a message that came from rmq_producer_request. Give it a body and send it with any producer. */
RMQ_API rmq_error *rmq_message_new_reply(const rmq_message *request, rmq_message **reply);

/* Also the way to keep a message that a callback was given. */
RMQ_API rmq_error *rmq_message_copy(const rmq_message *message, rmq_message **copy);
RMQ_API void rmq_message_free(rmq_message *message);

RMQ_API rmq_error *rmq_message_set_topic(rmq_message *message, const char *topic);

/* Brokers refuse an empty body. */
RMQ_API rmq_error *rmq_message_set_body(rmq_message *message, const void *body, size_t size);

/* A NULL or empty value removes the property. Neither part may hold the bytes 1 and 2. */
RMQ_API rmq_error *rmq_message_set_property(rmq_message *message, const char *name, const char *value);
RMQ_API rmq_error *rmq_message_set_tag(rmq_message *message, const char *tag);

/* The words, separated by spaces, under which the broker indexes the message. */
RMQ_API rmq_error *rmq_message_set_keys(rmq_message *message, const char *keys);

/* A number for the application's own use. */
RMQ_API void rmq_message_set_flag(rmq_message *message, int32_t flag);

/* Three ways to deliver later; each replaces the others, and 0 is no delay. A level picks from the broker's
 * messageDelayLevel, from 1. The other two are timers, which rmq_producer_recall can cancel. */
RMQ_API rmq_error *rmq_message_set_delay_level(rmq_message *message, int32_t level);
RMQ_API rmq_error *rmq_message_set_delay_ms(rmq_message *message, int64_t delay_ms);
RMQ_API rmq_error *rmq_message_set_delivery_time(rmq_message *message, int64_t time_ms);

/* Returns an index into `queues`. Runs on the network thread, once for each send. */
typedef size_t rmq_select_fn(void *context, const rmq_message *message, const rmq_queue *queues, size_t count);

/* Three ways to make a send ordered. The first that is set counts, and NULL unsets each. A producer has one ordered
 * send in flight for each queue, and never retries it on another. A sharding key picks the queue that Java's
 * SelectMessageQueueByHash picks for that string. */
RMQ_API rmq_error *rmq_message_set_queue(rmq_message *message, const char *broker, int32_t queue_id);
RMQ_API void rmq_message_set_selector(rmq_message *message, rmq_select_fn *select, void *context);
RMQ_API rmq_error *rmq_message_set_sharding_key(rmq_message *message, const char *key);

/* A retried message shows the topic that it was first sent to. */
RMQ_API const char *rmq_message_topic(const rmq_message *message);

/* Never NULL, never compressed, and followed by a NUL that the size leaves out. */
RMQ_API const void *rmq_message_body(const rmq_message *message);
RMQ_API size_t rmq_message_body_size(const rmq_message *message);
RMQ_API int32_t rmq_message_flag(const rmq_message *message);

/* Each is NULL if absent. */
RMQ_API const char *rmq_message_property(const rmq_message *message, const char *name);
RMQ_API const char *rmq_message_tag(const rmq_message *message);
RMQ_API const char *rmq_message_keys(const rmq_message *message);

/* Visits every property, RocketMQ's own too. Start with `*cursor` at 0. False after the last. */
RMQ_API bool rmq_message_next_property(const rmq_message *message, size_t *cursor, const char **name,
                                       const char **value);

/* The id that the producer gave it, the same in every redelivery. A message without one shows its offset id. */
RMQ_API const char *rmq_message_id(const rmq_message *message);

/* These describe a received message; for another they return NULL or 0. */
RMQ_API const rmq_queue *rmq_message_queue(const rmq_message *message);
RMQ_API int64_t rmq_message_queue_offset(const rmq_message *message);
RMQ_API int64_t rmq_message_log_offset(const rmq_message *message);
RMQ_API int64_t rmq_message_born_time(const rmq_message *message);
RMQ_API int64_t rmq_message_store_time(const rmq_message *message);
RMQ_API int32_t rmq_message_retry_count(const rmq_message *message);

typedef enum rmq_detail {
    RMQ_DETAIL_STORED_SIZE = 0,       /* Of the whole record, in bytes. */
    RMQ_DETAIL_BODY_CRC = 1,          /* Of the body as stored. */
    RMQ_DETAIL_SYSTEM_FLAG = 2,       /* RocketMQ's sysFlag, as stored. */
    RMQ_DETAIL_TRANSACTION_OFFSET = 3 /* The log offset of a committed transaction's half message. */
} rmq_detail;

RMQ_API int64_t rmq_message_detail(const rmq_message *message, rmq_detail detail);

/* These write into `text` and return it. The offset id names the broker's address and the record's log offset. A host
 * is "address:port". */
#define RMQ_TEXT_SIZE 64
RMQ_API const char *rmq_message_offset_id(const rmq_message *message, char text[RMQ_TEXT_SIZE]);
RMQ_API const char *rmq_message_born_host(const rmq_message *message, char text[RMQ_TEXT_SIZE]);
RMQ_API const char *rmq_message_store_host(const rmq_message *message, char text[RMQ_TEXT_SIZE]);

/* For a listener that is about to fail this message: the delay level of its retry. 0 lets the broker raise the level
 * with each retry. RMQ_RETRY_NEVER gives the message up at once. */
#define RMQ_RETRY_NEVER (-1)
RMQ_API void rmq_message_set_retry_level(rmq_message *message, int32_t level);

/* ---- Receipts: what a broker said of a send ---- */

/* For a batch, both ids are lists with commas and the offset is the first message's. A delayed or transactional
 * message has no place in its queue yet: its offset and offset id tell where the broker holds it. */
RMQ_API const char *rmq_receipt_id(const rmq_receipt *receipt);
RMQ_API const char *rmq_receipt_offset_id(const rmq_receipt *receipt);
RMQ_API const rmq_queue *rmq_receipt_queue(const rmq_receipt *receipt);
RMQ_API int64_t rmq_receipt_queue_offset(const rmq_receipt *receipt);

/* NULL unless the message has a timer. */
RMQ_API const char *rmq_receipt_recall_handle(const rmq_receipt *receipt);
RMQ_API void rmq_receipt_free(rmq_receipt *receipt);

/* ---- Settings and callbacks ---- */

/* A handle copies its config when it is made. Each callback's context must outlive the handle. */
RMQ_API rmq_error *rmq_config_new(rmq_config **config);
RMQ_API void rmq_config_free(rmq_config *config);

/* Fails on an unknown name and on a value of the wrong form or range. The guide lists the settings. */
RMQ_API rmq_error *rmq_config_set(rmq_config *config, const char *name, const char *value);

/* Describes the setting at `index`, from 0. False after the last. */
RMQ_API bool rmq_config_describe(size_t index, const char **name, const char **default_value, const char **help);

/* The numbers are syslog's. */
typedef enum rmq_log_level {
    RMQ_LOG_ERROR = 3,
    RMQ_LOG_WARNING = 4,
    RMQ_LOG_INFO = 6
} rmq_log_level;

/* Runs on any thread, on several at once, and must not call the handle. */
typedef void rmq_log_fn(void *context, rmq_log_level level, const char *line);
RMQ_API void rmq_config_set_log(rmq_config *config, rmq_log_fn *log, void *context);

/* Tells a push consumer's owner of what will not mend by itself: a refusal, a bad filter or an unreadable message.
 * The consumer skips nothing, and keeps trying. Runs on the network thread. */
typedef void rmq_error_fn(void *context, const rmq_error *error);
RMQ_API void rmq_config_set_error_handler(rmq_config *config, rmq_error_fn *handle, void *context);

/* Hooks, for tracing and the like; each may be NULL. `before` runs on the sending thread with a copy of each message,
 * which has its id and which it may change. `after` follows exactly once, with the outcome; a one-way send that left
 * has neither receipt nor error. */
typedef void rmq_before_send_fn(void *context, rmq_message *message);
typedef void rmq_after_send_fn(void *context, const rmq_message *message, const rmq_receipt *receipt,
                               const rmq_error *error);
RMQ_API void rmq_config_set_send_hooks(rmq_config *config, rmq_before_send_fn *before, rmq_after_send_fn *after,
                                       void *context);

/* Both run for each message on the thread that consumes it: around the listener, or just before a poll returns. */
typedef void rmq_before_consume_fn(void *context, const rmq_message *message);
typedef void rmq_after_consume_fn(void *context, const rmq_message *message, bool consumed);
RMQ_API void rmq_config_set_consume_hooks(rmq_config *config, rmq_before_consume_fn *before,
                                          rmq_after_consume_fn *after, void *context);

/* Divides one topic's queues in place of the setting allocateStrategy: sets mine[i], which starts false, for each queue
 * that members[self] takes. Both lists are sorted, and all members must compute alike. Runs on the network thread, and
 * must not call the handle. */
typedef void rmq_allocate_fn(void *context, const rmq_queue *queues, size_t queue_count, const char *const *members,
                             size_t member_count, size_t self, bool *mine);
RMQ_API void rmq_config_set_allocator(rmq_config *config, rmq_allocate_fn *allocate, void *context);

typedef enum rmq_decision {
    RMQ_UNDECIDED = 0,
    RMQ_COMMIT = 1,
    RMQ_ROLLBACK = 2
} rmq_decision;

/* rmq_message_id identifies the transaction. */
typedef rmq_decision rmq_transaction_fn(void *context, const rmq_message *message);

/* Answers a broker that asks about an undecided transaction of this producer's group, whichever process began it. Runs
 * on a thread of its own, and may block. */
RMQ_API void rmq_config_set_transaction_check(rmq_config *config, rmq_transaction_fn *check, void *context);

/* ---- Clients: questions about topics, and statistics ---- */

/* Every producer and consumer has a client. Open one only if you need neither. Opening connects to nothing but the
 * address server, if addressServer names one. */
RMQ_API rmq_error *rmq_client_open(const rmq_config *config, rmq_client **client);
RMQ_API void rmq_client_close(rmq_client *client);

/* The name under which brokers and tools list this handle. */
RMQ_API const char *rmq_client_id(const rmq_client *client);

typedef enum rmq_access {
    RMQ_READABLE = 0,
    RMQ_WRITABLE = 1
} rmq_access;

/* Blocks. */
RMQ_API rmq_error *rmq_client_queues(rmq_client *client, const char *topic, rmq_access access, rmq_queue_list **list);

/* Each blocks. They give the oldest offset that is kept, the next that will be written, and the first that was stored
 * at or after a time. */
RMQ_API rmq_error *rmq_client_min_offset(rmq_client *client, const rmq_queue *queue, int64_t *offset);
RMQ_API rmq_error *rmq_client_max_offset(rmq_client *client, const rmq_queue *queue, int64_t *offset);
RMQ_API rmq_error *rmq_client_offset_at(rmq_client *client, const rmq_queue *queue, int64_t time_ms, int64_t *offset);

/* Totals since the handle was made, but for those marked "now". Bytes are those of bodies. */
typedef enum rmq_statistic {
    RMQ_STAT_SENT_MESSAGES = 0,
    RMQ_STAT_SENT_BYTES = 1,
    RMQ_STAT_FAILED_SENDS = 2,
    RMQ_STAT_SEND_RETRIES = 3,
    RMQ_STAT_PENDING_SENDS = 4, /* Now. */
    RMQ_STAT_RECEIVED_MESSAGES = 5,
    RMQ_STAT_RECEIVED_BYTES = 6,
    RMQ_STAT_FAILED_PULLS = 7,
    RMQ_STAT_CONSUMED_MESSAGES = 8,
    RMQ_STAT_FAILED_MESSAGES = 9, /* Those that a listener did not accept. */
    RMQ_STAT_HELD_MESSAGES = 10,  /* Now: received, and not yet consumed. */
    RMQ_STAT_LAG_MESSAGES = 11,   /* Now: not yet consumed in this member's queues, as of their last pulls. */
    RMQ_STAT_ASSIGNED_QUEUES = 12 /* Now. */
} rmq_statistic;

/* -1 for a statistic that this release does not know. */
RMQ_API int64_t rmq_client_statistic(rmq_client *client, rmq_statistic statistic);

/* ---- Producers ---- */

RMQ_API rmq_error *rmq_producer_open(const rmq_config *config, rmq_producer **producer);

/* Blocks until every send has ended, which takes at most sendMsgTimeout, and frees the producer. It fails only when
 * called from one of the producer's callbacks, and then does nothing. */
RMQ_API rmq_error *rmq_producer_close(rmq_producer *producer);

/* Borrowed: do not close it. */
RMQ_API rmq_client *rmq_producer_client(rmq_producer *producer);

/* Blocks. Finds the topic's brokers and introduces the producer to them, as its first send would. A transactional
 * producer calls it at its start, to be asked about what an earlier process left undecided. */
RMQ_API rmq_error *rmq_producer_prepare(rmq_producer *producer, const char *topic);

/* Blocks for at most sendMsgTimeout, retries included. `receipt` may be NULL, here and below. */
RMQ_API rmq_error *rmq_producer_send(rmq_producer *producer, const rmq_message *message, rmq_receipt **receipt);

/* Blocks. Stores all the messages or none, side by side in the queue that the first one picks. They share a topic and
 * have no delay. Batches are not compressed, and maxMessageSize bounds the whole. */
RMQ_API rmq_error *rmq_producer_send_batch(rmq_producer *producer, const rmq_message *const *messages, size_t count,
                                           rmq_receipt **receipt);

/* Runs on the network thread with either a receipt or an error. */
typedef void rmq_sent_fn(void *context, const rmq_receipt *receipt, const rmq_error *error);

/* Queues the message. If that succeeds, `sent` (which may be NULL) runs exactly once. When pendingSendsMax or
 * pendingBytesMax is reached, waits pendingWaitMillis for room (in a callback, not at all), then fails with
 * RMQ_ERR_BUSY. */
RMQ_API rmq_error *rmq_producer_send_async(rmq_producer *producer, const rmq_message *message, rmq_sent_fn *sent,
                                           void *context);

/* Queues likewise, but the broker does not answer: the message may be lost without notice. */
RMQ_API rmq_error *rmq_producer_send_one_way(rmq_producer *producer, const rmq_message *message);

/* Blocks until no send is pending and every callback has returned. Fails with RMQ_ERR_TIMEOUT. */
RMQ_API rmq_error *rmq_producer_flush(rmq_producer *producer, int64_t timeout_ms);

/* Blocks. Stores the message hidden, runs `execute` on this thread, and passes its decision on. An error means that
 * `execute` did not run. If the decision is lost or RMQ_UNDECIDED, the broker asks the transaction check later. The
 * producer needs that check and a group. */
RMQ_API rmq_error *rmq_producer_send_transaction(rmq_producer *producer, const rmq_message *message,
                                                 rmq_transaction_fn *execute, void *context, rmq_receipt **receipt);

/* Blocks. Sends the message and waits for a consumer's reply, which the caller frees. `timeout_ms` is positive. */
RMQ_API rmq_error *rmq_producer_request(rmq_producer *producer, const rmq_message *request, int64_t timeout_ms,
                                        rmq_message **reply);

/* Blocks. Cancels a timer message that is not yet due. The broker needs recallMessageEnable. */
RMQ_API rmq_error *rmq_producer_recall(rmq_producer *producer, const char *topic, const char *recall_handle);

/* ---- Consumers ----
 * Make one, subscribe or assign, then start it in one of the two modes. Delivery is at least once. */

RMQ_API rmq_error *rmq_consumer_new(const rmq_config *config, rmq_consumer **consumer);

/* Blocks. Waits for running listeners, stores the offsets, leaves the group and frees the consumer. An error says that
 * some offset was not stored, so that messages will come again; the consumer is freed all the same. Called from one of
 * the consumer's callbacks, it fails with RMQ_ERR_STATE and does nothing. */
RMQ_API rmq_error *rmq_consumer_close(rmq_consumer *consumer);

/* Borrowed: do not close it. */
RMQ_API rmq_client *rmq_consumer_client(rmq_consumer *consumer);

typedef enum rmq_filter {
    RMQ_FILTER_TAGS = 0, /* "TagA || TagB". NULL, "" and "*" take every message. */
    RMQ_FILTER_SQL92 = 1 /* A condition on properties. The broker needs enablePropertyFilter. */
} rmq_filter;

/* Shares the topic's queues with the rest of the group, whose members must all subscribe alike. Subscribing again
 * replaces the filter. The topic need not exist yet. Both work before and after the start. */
RMQ_API rmq_error *rmq_consumer_subscribe(rmq_consumer *consumer, const char *topic, rmq_filter filter,
                                          const char *expression);
RMQ_API rmq_error *rmq_consumer_unsubscribe(rmq_consumer *consumer, const char *topic);

/* In place of subscribing, for a pull consumer: reads exactly these queues, and does not join the group. Replaces the
 * last assignment; a queue that is in both keeps its position. */
RMQ_API rmq_error *rmq_consumer_assign(rmq_consumer *consumer, const rmq_queue *queues, size_t count, rmq_filter filter,
                                       const char *expression);

/* Gets up to consumeMessageBatchMaxSize messages of one queue, and returns how many, from the first on, it has
 * consumed. The rest are retried: through the broker, or under consumeOrderly in place, holding up their queue. Runs on
 * up to consumeThreadMax threads at once, and may block. */
typedef size_t rmq_listener_fn(void *context, rmq_message *const *messages, size_t count);

/* Neither waits for a server. */
RMQ_API rmq_error *rmq_consumer_start_push(rmq_consumer *consumer, rmq_listener_fn *listener, void *context);
RMQ_API rmq_error *rmq_consumer_start_pull(rmq_consumer *consumer);

/* Pull mode. Blocks until there are messages, and gives at most `capacity`, which the caller frees. At the timeout it
 * succeeds with a count of 0, which an error gives too. Its errors are those of rmq_error_fn, and the consumer stays
 * usable. Under autoCommit, messages count as consumed from the next poll, or the close. */
RMQ_API rmq_error *rmq_consumer_poll(rmq_consumer *consumer, int64_t timeout_ms, rmq_message **messages,
                                     size_t capacity, size_t *count);

/* Pull mode. A descriptor that is readable while a poll would return at once. Watch it; never read or close it. */
RMQ_API int rmq_consumer_fd(const rmq_consumer *consumer);

/* Blocks. Stores the position of every queue. */
RMQ_API rmq_error *rmq_consumer_commit(rmq_consumer *consumer);

/* The queues that the consumer reads now. The functions below fail with RMQ_ERR_NOT_FOUND for any other. */
RMQ_API rmq_error *rmq_consumer_assignment(rmq_consumer *consumer, rmq_queue_list **list);

/* Blocks. Stores the next offset for the group to read. For use without autoCommit, which would overwrite it. */
RMQ_API rmq_error *rmq_consumer_commit_offset(rmq_consumer *consumer, const rmq_queue *queue, int64_t offset);

/* The first offset that has not been polled, or in push mode consumed. It passes messages that the filter drops. It is
 * -1 until the consumer has learnt where to start. */
RMQ_API rmq_error *rmq_consumer_position(rmq_consumer *consumer, const rmq_queue *queue, int64_t *offset);

/* Drops what was fetched ahead, and goes on from `offset`. */
RMQ_API rmq_error *rmq_consumer_seek(rmq_consumer *consumer, const rmq_queue *queue, int64_t offset);

/* Stops and resumes delivery from one queue. NULL is a separate switch for the whole consumer. */
RMQ_API rmq_error *rmq_consumer_pause(rmq_consumer *consumer, const rmq_queue *queue);
RMQ_API rmq_error *rmq_consumer_resume(rmq_consumer *consumer, const rmq_queue *queue);

#ifdef __cplusplus
}
#endif

#endif
