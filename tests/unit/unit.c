#include "tests/unit/unit.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/text.h"

enum {
    TEST_LIMIT_SECONDS = 180
};

static char scratch[PATH_MAX / 2];

const char *unit_folder(void)
{
    static char folders[8][PATH_MAX];
    static size_t next;
    char *folder = folders[next++ % ARRAY_LEN(folders)];
    snprintf(folder, PATH_MAX, "%s/XXXXXX", scratch);
    ck_assert_ptr_nonnull(mkdtemp(folder));
    return folder;
}

uint64_t unit_random(uint64_t *seed, uint64_t bound)
{
    uint64_t mixed = *seed += 0x9E3779B97F4A7C15; /* SplitMix64 */
    mixed = (mixed ^ mixed >> 30) * 0xBF58476D1CE4E5B9;
    mixed = (mixed ^ mixed >> 27) * 0x94D049BB133111EB;
    return (mixed ^ mixed >> 31) % bound;
}

void unit_check_slice(struct slice actual, const char *expected, const char *file, int line)
{
    if (!slice_equal(actual, slice_of(expected)))
        ck_abort_msg("%s:%d: got \"%s\", expected \"%s\"", file, line, PRINTABLE(actual),
                     PRINTABLE(slice_of(expected)));
}

static int remove_entry(const char *path, const struct stat *status, int type, struct FTW *walk)
{
    (void)status, (void)type, (void)walk;
    return remove(path);
}

int unit_run(const char *name, const TTest *const *tests, size_t count)
{
    const char *parent = getenv("TMPDIR");
    snprintf(scratch, sizeof scratch, "%s/rmq-unit-XXXXXX", parent ? parent : "/tmp");
    if (!mkdtemp(scratch)) {
        perror(scratch);
        return EXIT_FAILURE;
    }
    Suite *suite = suite_create(name);
    for (size_t i = 0; i < count; i++) {
        TCase *one = tcase_create(tests[i]->name);
        tcase_set_timeout(one, TEST_LIMIT_SECONDS);
        tcase_add_test(one, tests[i]);
        suite_add_tcase(suite, one);
    }
    SRunner *runner = srunner_create(suite);
    srunner_run_all(runner, CK_ENV);
    int failed = srunner_ntests_failed(runner);
    srunner_free(runner);
    nftw(scratch, remove_entry, 16, FTW_DEPTH | FTW_PHYS);
    return failed ? EXIT_FAILURE : EXIT_SUCCESS;
}
