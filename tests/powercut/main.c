/* The power-cut simulator. docs/durability.md says what it checks. */
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "common/base/text.h"
#include "tests/powercut/disk.h"
#include "tests/powercut/workload.h"

enum {
#ifdef __SANITIZE_THREAD__
    DEFAULT_SEEDS = 20, /* There is one thread. */
#else
    DEFAULT_SEEDS = 300,
#endif
    SEEDS_TO_CATCH_MAX = 3000
};

static const char usage[] =
    "Usage: powercut                 a few hundred seeds, then the same with each sync removed\n"
    "       powercut COUNT [FIRST]   that many seeds\n"
    "       powercut --replay SEED   one seed, step by step\n";

static bool seeds_pass(uint64_t first, uint64_t count)
{
    for (uint64_t seed = first; seed < first + count; seed++) {
        const char *complaint = workload_run(seed, false);
        if (complaint) {
            printf("powercut: seed %" PRIu64 ": %s\nSee it with --replay %" PRIu64 "\n", seed, complaint, seed);
            return false;
        }
    }
    const struct workload_totals *totals = &workload_totals;
    printf("powercut: %" PRIu64 " seeds pass: %" PRIu64 " power cuts and %" PRIu64 " kills (%" PRIu64
           " in recovery), %" PRIu64 " messages stored, %" PRIu64 " refused, %" PRIu64 " expiries\n",
           count, totals->power_cuts, totals->kills, totals->cut_recoveries, totals->messages, totals->refusals,
           totals->expiries);
    return true;
}

static bool missing_syncs_are_caught(void)
{
    static const char *const syncs[] = {"/store/commitlog/*",
                                        "/store/commitlog",
                                        "/store/consumequeue/*/*/*",
                                        "/store/consumequeue/*/*",
                                        "/store/consumequeue/*",
                                        "/store/consumequeue",
                                        "/store/index/*",
                                        "/store/index",
                                        "/store/rmq/state.tmp",
                                        "/store/rmq",
                                        "/store/rmq/flushed",
                                        "/store",
                                        "/store/config/*",
                                        "/store/config"};
    bool caught_all = true;
    for (size_t i = 0; i < ARRAY_LEN(syncs); i++) {
        machine.ignored_syncs = syncs[i];
        const char *complaint = NULL;
        uint64_t seed = 0;
        while (!complaint && seed < SEEDS_TO_CATCH_MAX)
            complaint = workload_run(++seed, false);
        printf("powercut: with no sync of %s, seed %" PRIu64 ": %.70s\n", syncs[i], seed,
               complaint ? complaint : "NOT CAUGHT");
        caught_all = caught_all && complaint;
    }
    return caught_all;
}

int main(int argc, char **argv)
{
    int64_t count, first = 1;
    if (argc == 1)
        return seeds_pass(1, DEFAULT_SEEDS) && missing_syncs_are_caught() ? EXIT_SUCCESS : EXIT_FAILURE;
    if (argc == 3 && strcmp(argv[1], "--replay") == 0 && text_to_int(slice_of(argv[2]), &first))
        return workload_run((uint64_t)first, true) ? EXIT_FAILURE : EXIT_SUCCESS;
    if (argc <= 3 && text_to_int(slice_of(argv[1]), &count) && count > 0 &&
        (argc == 2 || text_to_int(slice_of(argv[2]), &first)))
        return seeds_pass((uint64_t)first, (uint64_t)count) ? EXIT_SUCCESS : EXIT_FAILURE;
    fputs(usage, stderr);
    return 2;
}
