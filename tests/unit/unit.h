/* What every unit test program shares. A test_NAME.c writes its tests with Check's START_TEST and ends with
 *     UNIT_TESTS(first_promise, second_promise)
 * Each test runs in its own process. CK_RUN_CASE=first_promise runs one, and CK_FORK=no keeps it in a debugger. */
#pragma once

#include <check.h>

#include "common/base/error.h"
#include "common/base/slice.h"

#define UNIT_TESTS(...)                                     \
    int main(void)                                          \
    {                                                       \
        const TTest *const tests[] = {__VA_ARGS__};         \
        return unit_run(__FILE__, tests, ARRAY_LEN(tests)); \
    }

int unit_run(const char *name, const TTest *const *tests, size_t count);

/* A new empty folder, removed when the program ends. */
const char *unit_folder(void);

/* A repeatable generator for seeded tests: a number below `bound`. */
uint64_t unit_random(uint64_t *seed, uint64_t bound);

/* For calls that take `&err`. Like CHECK, they cost nothing when they hold; ck_assert writes to a file each time. */
#define CHECK(condition) ((condition) ? (void)0 : (void)ck_abort_msg("%s", #condition))
#define CHECK_OK(call) ((call) ? (void)0 : (void)ck_abort_msg("%s: %s", #call, err.text))
#define CHECK_FAILS(call, part_of_text)                                                               \
    do {                                                                                              \
        ck_assert_msg(!(call), "%s succeeded", #call);                                                \
        ck_assert_msg(strstr(err.text, part_of_text), "\"%s\" lacks \"%s\"", err.text, part_of_text); \
    } while (0)

#define CHECK_SLICE(actual, expected_text) unit_check_slice(actual, expected_text, __FILE__, __LINE__)
void unit_check_slice(struct slice actual, const char *expected, const char *file, int line);
