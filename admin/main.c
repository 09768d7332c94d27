/* rmq-admin: finds the command, runs it, and turns the outcome into an exit status. */
#include <locale.h>
#include <stdio.h>
#include <stdlib.h>
#include <strings.h>

#include "admin/cli/help.h"
#include "admin/cli/run.h"
#include "admin/cluster/session.h"
#include "admin/output/output.h"
#include "admin/output/progress.h"
#include "common/base/memory.h"
#include "common/base/version.h"

static void *allocate(size_t bytes)
{
    return must(malloc(bytes ? bytes : 1));
}

static bool is_help(const char *word)
{
    return strcasecmp(word, "help") == 0 || strcmp(word, "--help") == 0 || strcmp(word, "-h") == 0;
}

static void run_command(struct run *run, char **words)
{
    struct error err = {0};
    bool wants_help = is_help(words[0]);
    words += wants_help;
    if (!command_find(words, &run->command, &err)) {
        output_error(err.text);
        fprintf(stderr, "\"rmq-admin --help\" lists the commands.\n");
        run->exit_status = EXIT_MISUSED;
        return;
    }
    if (!wants_help && !arguments_parse(run, words, &err)) {
        run->exit_status = EXIT_MISUSED;
        run_report(run, &err);
    } else if (wants_help || arg_bool(run, "help")) {
        help_print_command(run->command);
    } else {
        output_start(arg_bool(run, "json"));
        bool succeeded = run->command->run(run, &err);
        progress_end();
        output_finish();
        if (!succeeded)
            run_report(run, &err);
    }
    if (run->exit_status == EXIT_MISUSED)
        fprintf(stderr, "\"rmq-admin %s --help\" shows the flags and an example.\n", run->command->name);
}

int main(int argc, char **argv)
{
    struct run run = {0};
    setlocale(LC_CTYPE, "C.UTF-8");       /* For the widths of characters: the output is UTF-8 in any locale. */
    json_set_alloc_funcs(allocate, free); /* So no call that builds JSON can fail for lack of memory. */
    if (argc < 2 || (argc == 2 && is_help(argv[1])))
        help_print_overview();
    else if (strcmp(argv[1], "--version") == 0)
        printf("rmq-admin %s\n", product_version);
    else
        run_command(&run, argv + 1);
    if ((fflush(stdout) != 0 || ferror(stdout)) && run.exit_status == EXIT_SUCCESS) {
        output_error("the output could not be written");
        run_set_failed(&run);
    }
    session_close(&run);
    json_decref(run.reported);
    return run.exit_status;
}
