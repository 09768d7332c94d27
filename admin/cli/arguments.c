/* Finds the command and reads its flags. As mqadmin's parser does, it takes -t X, -tX, --topic X, --topic=X and
 * -topic X, and a value may begin with a dash. */
#include "admin/cli/run.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>

#include "admin/cli/times.h"
#include "common/base/suggest.h"
#include "common/message/names.h"
#include "common/system/clock.h"

const char *flag_value_name(const struct flag *flag)
{
    static const char *const names[] = {
        [FLAG_TEXT] = "TEXT",       [FLAG_BOOL] = "true|false",   [FLAG_INT] = "N",
        [FLAG_BYTES] = "BYTES",     [FLAG_DURATION] = "DURATION", [FLAG_TIME] = "TIME",
        [FLAG_PATH] = "PATH",       [FLAG_TOPIC] = "TOPIC",       [FLAG_GROUP] = "GROUP",
        [FLAG_CLUSTER] = "CLUSTER", [FLAG_ADDRESS] = "HOST:PORT",
    };
    return flag->value ? flag->value : names[flag->kind];
}

static bool parse_number(struct argument *argument, struct error *err)
{
    const struct flag *flag = argument->flag;
    struct slice digits = slice_of(argument->text);
    int64_t unit = 1, max = flag->max ? flag->max : INT32_MAX;
    static const char units[] = "KMG";
    const char *suffix =
        flag->kind == FLAG_BYTES && digits.len ? strchr(units, toupper(digits.data[digits.len - 1])) : NULL;
    if (suffix) {
        unit <<= 10 * (suffix - units + 1);
        digits.len--;
    }
    if (text_to_int(digits, &argument->number) && !__builtin_mul_overflow(argument->number, unit, &argument->number) &&
        argument->number >= flag->min && argument->number <= max)
        return true;
    if (max == INT64_MAX)
        return error_set(err, ERR_INVALID, "expected a number, %" PRId64 " or more", flag->min);
    return error_set(err, ERR_INVALID, "expected a number from %" PRId64 " to %" PRId64, flag->min, max);
}

static bool parse_choice(struct argument *argument, struct error *err)
{
    struct slice rest = slice_of(argument->flag->value), choice;
    for (argument->number = 0; take_until(&rest, '|', &choice); argument->number++)
        if (text_equal_any_case(choice, slice_of(argument->text))) {
            argument->text = text_printable(choice, argument->choice, sizeof argument->choice);
            return true;
        }
    return error_set(err, ERR_INVALID, "expected one of %s", argument->flag->value);
}

/* Looser than the rule for new names: retry topics and the groups of older stores are longer. */
static bool check_name(struct slice name, struct error *err)
{
    if (name.len == 0 || name.len > NAME_BYTES_MAX)
        return error_set(err, ERR_INVALID, "a name has 1 to %d characters", NAME_BYTES_MAX);
    for (size_t i = 0; i < name.len; i++)
        if (!isalnum(name.data[i]) && !strchr("%|_-+", name.data[i]))
            return error_set(err, ERR_INVALID, "a name has only letters, digits and %% | _ -");
    return true;
}

static bool check_address(const char *text, struct error *err)
{
    const char *colon = strrchr(text, ':');
    int64_t port;
    if (colon && colon != text && text_to_int(slice_of(colon + 1), &port) && port > 0 && port <= UINT16_MAX)
        return true;
    return error_set(err, ERR_INVALID, "expected HOST:PORT; clusterList shows the brokers' addresses");
}

static bool parse_value(struct argument *argument, const char *text, struct error *err)
{
    argument->text = text;
    switch (argument->flag->kind) {
    case FLAG_TEXT:
    case FLAG_PATH:
    case FLAG_CLUSTER:
        return true;
    case FLAG_SWITCH:
    case FLAG_BOOL:
        argument->number = text_equal_any_case(text_trim(slice_of(text)), SLICE("true"));
        return argument->number || text_equal_any_case(text_trim(slice_of(text)), SLICE("false")) ||
               error_set(err, ERR_INVALID, "expected true or false");
    case FLAG_INT:
    case FLAG_BYTES:
        return parse_number(argument, err);
    case FLAG_DURATION:
        if (!duration_parse(text, &argument->number))
            return error_set(err, ERR_INVALID, "expected a duration such as 500ms, 10s, 5m or 2h");
        return argument->number >= argument->flag->min ||
               error_set(err, ERR_INVALID, "expected %" PRId64 "ms or more", argument->flag->min);
    case FLAG_TIME:
        return time_parse(text, clock_wall_ms(), &argument->number) ||
               error_set(err, ERR_INVALID,
                         "expected a time such as now, -2h, 2026-01-31T14:30:00Z, 2026-01-31#14:30:00:000 or "
                         "milliseconds since 1970");
    case FLAG_CHOICE:
        return parse_choice(argument, err);
    case FLAG_TOPIC:
    case FLAG_GROUP:
        return check_name(slice_of(text), err);
    case FLAG_ADDRESS:
        return check_address(text, err);
    }
    UNREACHABLE();
}

static void add_arguments(struct run *run, const struct flag *flags)
{
    FOR_EACH_FLAG(flag, flags) {
        ASSERT(run->argument_count < ARGUMENTS_MAX);
        struct argument *argument = &run->arguments[run->argument_count++];
        struct error err;
        *argument = (struct argument){.flag = flag};
        ASSERT(!flag->initial || parse_value(argument, flag->initial, &err));
    }
}

/* Whether `word` names `flag`. Sets `attached` if the word holds the value too. */
static bool flag_matches(const struct flag *flag, const char *word, bool by_letter, const char **attached)
{
    if (by_letter) {
        if (!flag->letter || word[1] != flag->letter || (word[2] && flag->kind == FLAG_SWITCH))
            return false;
        *attached = word[2] ? word + 2 + (word[2] == '=') : NULL;
        return true;
    }
    const char *name = word + 1 + (word[1] == '-');
    size_t len = strcspn(name, "=");
    *attached = name[len] ? name + len + 1 : NULL;
    return text_equal_any_case((struct slice){(const uint8_t *)name, len}, slice_of(flag->name));
}

static struct argument *find_flag(struct run *run, const char *word, const char **attached, struct error *err)
{
    for (int by_letter = 0; by_letter < 2; by_letter++)
        for (size_t i = 0; i < run->argument_count; i++)
            if (flag_matches(run->arguments[i].flag, word, by_letter, attached))
                return &run->arguments[i];
    size_t dashes = strspn(word, "-"), len = strcspn(word, "="); /* What follows '=' may be a secret. */
    struct suggestion near = {.typed = {(const uint8_t *)word + dashes, len - dashes}};
    for (size_t i = 0; i < run->argument_count; i++)
        suggest_offer(&near, slice_of(run->arguments[i].flag->name));
    error_format(err, ERR_INVALID, 0, "%s has no flag %.*s%s", run->command->name, (int)len, word,
                 DID_YOU_MEAN(&near, "--"));
    return NULL;
}

static struct argument *find_positional(struct run *run, const char *word, struct error *err)
{
    for (size_t i = 0; i < run->argument_count; i++)
        if (run->arguments[i].flag->positional && !run->arguments[i].given)
            return &run->arguments[i];
    error_format(err, ERR_INVALID, 0, "\"%s\" belongs to no flag; quote a value that has blanks", word);
    return NULL;
}

static bool check_required(const struct run *run, struct error *err)
{
    for (size_t i = 0; i < run->argument_count; i++) {
        const struct flag *flag = run->arguments[i].flag;
        if (flag->required && !run->arguments[i].given)
            return error_set(err, ERR_INVALID, "%s needs -%s%s %s: %s", run->command->name, flag->letter ? "" : "-",
                             flag->letter ? (char[]){flag->letter, 0} : flag->name, flag_value_name(flag), flag->help);
    }
    return true;
}

bool arguments_parse(struct run *run, char **words, struct error *err)
{
    add_arguments(run, run->command->flags);
    add_arguments(run, common_flags);
    for (; *words; words++) {
        const char *word = *words, *value = word;
        bool is_flag = word[0] == '-' && word[1];
        struct argument *argument = is_flag ? find_flag(run, word, &value, err) : find_positional(run, word, err);
        if (!argument)
            return false;
        const struct flag *flag = argument->flag;
        if (!value)
            value = flag->kind == FLAG_SWITCH ? "true" : *++words;
        if (!value)
            return error_set(err, ERR_INVALID, "%s needs a value: %s", word, flag_value_name(flag));
        if (flag->kind != FLAG_SWITCH && argument->repeat_count == (flag->repeatable ? REPEATS_MAX : 1))
            return error_set(err, ERR_INVALID, "--%s is given %s", flag->name,
                             flag->repeatable ? "too often" : "twice");
        if (flag->kind != FLAG_SWITCH)
            argument->repeats[argument->repeat_count++] = value;
        if (!parse_value(argument, value, err))
            return error_wrap(err, "--%s \"%s\"", flag->name, PRINTABLE(slice_of(value)));
        argument->given = true;
    }
    return arg_bool(run, "help") || check_required(run, err);
}

static char **skip_common_flags(char **words)
{
    while (*words && **words == '-') {
        bool takes_next = false;
        const char *attached;
        FOR_EACH_FLAG(flag, common_flags)
            if (flag_matches(flag, *words, false, &attached) || flag_matches(flag, *words, true, &attached))
                takes_next = !attached && flag->kind != FLAG_SWITCH && words[1];
        words += 1 + takes_next;
    }
    return words;
}

static void remove_word(char **words)
{
    for (; *words; words++)
        words[0] = words[1];
}

static bool check_not_missing(struct slice typed, struct error *err)
{
    for (const struct missing_commands *missing = missing_commands; missing->names; missing++)
        for (struct slice rest = slice_of(missing->names), name; take_until(&rest, ' ', &name);)
            if (text_equal_any_case(name, typed))
                return error_set(err, ERR_UNSUPPORTED, "%.*s is not supported: %s", SLICE_ARGS(name), missing->reason);
    return true;
}

bool command_find(char **words, const struct command **out, struct error *err)
{
    words = skip_common_flags(words);
    if (!*words)
        return error_set(err, ERR_INVALID, "no command was given");
    struct suggestion near = {.typed = slice_of(words[0])};
    const struct command *single = NULL;
    char seconds[200] = "";
    FOR_EACH_COMMAND(command) {
        struct slice second = slice_of(command->name), first = {0};
        take_until(&second, ' ', &first);
        suggest_offer(&near, slice_of(command->name));
        if (!text_equal_any_case(first, near.typed))
            continue;
        if (second.len == 0) {
            single = command;
        } else if (text_equal_any_case(second, slice_of(words[1]))) {
            remove_word(words);
            single = command;
            goto found;
        } else {
            size_t len = strlen(seconds);
            snprintf(seconds + len, sizeof seconds - len, "%s%.*s", len ? ", " : "", SLICE_ARGS(second));
        }
    }
    if (!single && !check_not_missing(near.typed, err))
        return false;
    if (!single && *seconds)
        return error_set(err, ERR_INVALID, "%s takes one of: %s", words[0], seconds);
    if (!single)
        return error_set(err, ERR_INVALID, "there is no command \"%s\"%s", words[0], DID_YOU_MEAN(&near, ""));
found:
    remove_word(words);
    *out = single;
    return true;
}

static const struct argument *argument_named(const struct run *run, const char *name)
{
    for (size_t i = 0; i < run->argument_count; i++)
        if (strcmp(run->arguments[i].flag->name, name) == 0)
            return &run->arguments[i];
    assertion_failed(name, __FILE__, __LINE__);
}

const struct argument *argument_of_kind(const struct run *run, enum flag_kind kind)
{
    for (size_t i = 0; i < run->argument_count; i++)
        if (run->arguments[i].flag->kind == kind)
            return &run->arguments[i];
    return NULL;
}

bool arg_given(const struct run *run, const char *name)
{
    return argument_named(run, name)->given;
}

const char *arg_text(const struct run *run, const char *name)
{
    return argument_named(run, name)->text;
}

const char *arg_repeated(const struct run *run, const char *name, size_t index)
{
    const struct argument *argument = argument_named(run, name);
    return index < argument->repeat_count ? argument->repeats[index] : NULL;
}

int64_t arg_int(const struct run *run, const char *name)
{
    return argument_named(run, name)->number;
}

bool arg_bool(const struct run *run, const char *name)
{
    return argument_named(run, name)->number != 0;
}
