#include "tests/unit/unit.h"

#include <ftw.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/resource.h>

#include "common/base/text.h"

enum {
    TEST_LIMIT_SECONDS = 180,
    WRITTEN_LIMIT_MIB = 512, /* Several builds' tests run at once, on disks that others use too. */
    BLOCK_BYTES = 512,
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

static bool tests_spared_the_disk(const char *name)
{
    struct rusage usage;
    long written_mib = getrusage(RUSAGE_CHILDREN, &usage) == 0 ? usage.ru_oublock * BLOCK_BYTES / MIB : 0;
    if (written_mib > WRITTEN_LIMIT_MIB)
        fprintf(stderr, "%s wrote %ld MiB; the limit is %d\n", name, written_mib, WRITTEN_LIMIT_MIB);
    return written_mib <= WRITTEN_LIMIT_MIB;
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
    return tests_spared_the_disk(name) && !failed ? EXIT_SUCCESS : EXIT_FAILURE;
}
