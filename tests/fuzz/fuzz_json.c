/* RocketMQ's JSON, as in bodies and metadata files. What is read must be written as standard JSON with the same tree.
 */
#include "common/json/json.h"

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size);

int LLVMFuzzerTestOneInput(const uint8_t *data, size_t size)
{
    struct slice text = {data, size}, key, value;
    struct json_walk walk = json_walk_start(text);
    while (json_walk_next(&walk, &key, &value))
        ASSERT(key.data > data && value.len > 0 && value.data + value.len <= data + size);

    json_t *root;
    struct error err;
    if (!json_parse(text, &root, &err))
        return 0;
    ASSERT(!walk.failed || data[0] != '{');
    struct buffer first = {0}, second = {0};
    json_write(root, JSON_FORM_JAVA, &first);
    json_error_t fault;
    json_t *again = json_loadb((const char *)first.data, first.len, JSON_ALLOW_NUL, &fault);
    ASSERT(again || json_error_code(&fault) == json_error_numeric_overflow); /* The largest real rounds up. */
    json_write(again ? again : root, JSON_FORM_STANDARD, &second);
    ASSERT(slice_equal(buffer_slice(&first), buffer_slice(&second)));
    json_decref(root);
    json_decref(again);
    buffer_free(&first);
    buffer_free(&second);
    return 0;
}
