#include "admin/manual/completion.h"

#include <strings.h>

#include "admin/cli/run.h"
#include "admin/cluster/catalog.h"
#include "common/base/memory.h"

enum {
    WORDS_MAX = 128
};

#define CANDIDATES "rmq-admin completion candidates --timeout 500ms --line "

/* In the order of the flag's choices. */
static const char *const scripts[] = {
    "_rmq_admin() {\n"
    "    local line=${COMP_LINE:0:COMP_POINT}\n"
    "    mapfile -t COMPREPLY < <(" CANDIDATES "\"$line\" 2>/dev/null)\n"
    "    # Bash replaces only what follows a colon.\n"
    "    local word=${line##* }\n"
    "    if [[ $word == *:* ]]; then COMPREPLY=(\"${COMPREPLY[@]#\"${word%:*}:\"}\"); fi\n"
    "}\n"
    "complete -o default -F _rmq_admin rmq-admin\n",

    "#compdef rmq-admin\n"
    "local -a found\n"
    "found=(${(f)\"$(" CANDIDATES "\"${words[1,CURRENT]}\" 2>/dev/null)\"})\n"
    "if (( $#found )); then compadd -U -- $found; else _files; fi\n",

    "complete -c rmq-admin -f -a '(" CANDIDATES
    "(commandline -cp) 2>/dev/null; or __fish_complete_path (commandline -ct))'\n",
};

bool completion_print_script(struct run *run, struct error *err)
{
    (void)err;
    fputs(scripts[arg_int(run, "shell")], stdout);
    return true;
}

static void offer_commands(json_t *found, const char *first_word)
{
    FOR_EACH_COMMAND(command) {
        struct slice second = slice_of(command->name), first = {0};
        take_until(&second, ' ', &first);
        if (!first_word)
            row_child(found, PRINTABLE(first));
        else if (second.len && text_equal_any_case(first, slice_of(first_word)))
            row_child(found, PRINTABLE(second));
    }
}

static void offer_from_cluster(struct run *run, enum flag_kind kind, json_t *found)
{
    json_auto_t *items = NULL;
    struct error ignored; /* With no name server, or none that answers, there is nothing to offer. */
    if (kind == FLAG_TOPIC ? !topic_names(run, ANY_NAMESRV, &items, &ignored)
                           : !brokers_registered(run, ANY_NAMESRV, EVERY_BROKER, &items, &ignored))
        return;
    FOR_EACH_ITEM(item, items) {
        json_auto_t *groups = NULL;
        if (kind != FLAG_GROUP)
            row_child(found,
                      kind == FLAG_TOPIC ? text_of(item) : text_in(item, kind == FLAG_CLUSTER ? "cluster" : "address"));
        else if (group_definitions(run, address_of(item), USER_ONLY, &groups, &ignored))
            json_object_update(found, groups);
    }
}

static void offer_values(struct run *run, const struct flag *flag, json_t *found)
{
    if (flag->kind == FLAG_BOOL || flag->kind == FLAG_CHOICE)
        for (struct slice rest = slice_of(flag_value_name(flag)), choice; take_until(&rest, '|', &choice);)
            row_child(found, PRINTABLE(choice));
    else if (flag->kind == FLAG_TOPIC || flag->kind == FLAG_GROUP || flag->kind == FLAG_CLUSTER ||
             flag->kind == FLAG_ADDRESS)
        offer_from_cluster(run, flag->kind, found);
}

/* The flag that `word` names, if it wants a value next. */
static const struct flag *flag_awaiting(const struct flag *flags, const char *word)
{
    FOR_EACH_FLAG(flag, flags)
        if (flag->kind != FLAG_SWITCH && word[0] == '-' &&
            (word[1] == '-' ? strcasecmp(word + 2, flag->name) == 0
                            : flag->letter && word[1] == flag->letter && !word[2]))
            return flag;
    return NULL;
}

/* `words` are those between the program's name and the one being typed. */
static void offer(struct run *run, char **words, size_t count, const char *typed, json_t *found)
{
    const char *previous = count ? words[count - 1] : "";
    const struct command *command = NULL;
    struct error ignored;
    if (flag_awaiting(common_flags, previous))
        return;
    offer_commands(found, previous);
    if (!command_find(words, &command, &ignored) && json_object_size(found) == 0)
        offer_commands(found, NULL);
    const struct flag *flags = command ? command->flags : NULL, *awaiting = flag_awaiting(flags, previous);
    if (awaiting) {
        offer_values(run, awaiting, found);
        return;
    }
    FOR_EACH_FLAG(flag, flags) {
        if (*typed == '-')
            row_child(found, SENTENCE("--%s", flag->name));
        else if (flag->positional)
            offer_values(run, flag, found);
    }
    FOR_EACH_FLAG(flag, *typed == '-' ? common_flags : NULL)
        row_child(found, SENTENCE("--%s", flag->name));
}

bool completion_print_candidates(struct run *run, struct error *err)
{
    (void)err;
    char *line = must_copy(arg_slice(run, "line")), *words[WORDS_MAX + 1] = {0}, *rest = line;
    const char *last_blank = strrchr(arg_text(run, "line"), ' '), *typed = last_blank ? last_blank + 1 : "";
    size_t count = 0;
    strtok_r(line, " ", &rest);
    while (count < WORDS_MAX && (words[count] = strtok_r(NULL, " ", &rest)))
        count++;
    if (*typed && count)
        words[--count] = NULL;
    for (size_t i = 1; i < count; i++)
        if (strcmp(words[i - 1], "-n") == 0 || strcmp(words[i - 1], "--namesrvAddr") == 0)
            setenv("NAMESRV_ADDR", words[i], 1);
    json_auto_t *found = json_object(), *matching = json_array();
    offer(run, words, count, typed, found);
    free(line);
    json_auto_t *names = names_of_members(found);
    /* A shell puts these on the command line, and servers choose some of them. */
    static const char harmless[] = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789%_-.:";
    FOR_EACH_ITEM(name, names)
        if (strncasecmp(text_of(name), typed, strlen(typed)) == 0 && !text_of(name)[strspn(text_of(name), harmless)]) {
            output_note("%s", text_of(name));
            json_array_append(matching, name);
        }
    output_data(NULL, json_incref(matching));
    run->exit_status = json_array_size(matching) ? EXIT_SUCCESS : EXIT_FAILURE;
    return true;
}
