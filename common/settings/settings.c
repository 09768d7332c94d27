/* Binding tables, and filling them from a file, flags and derived defaults. */
#include <stdarg.h>
#include <stdio.h>

#include "common/base/memory.h"
#include "common/base/text.h"
#include "common/settings/settings_private.h"
#include "common/settings/settings_text.h"
#include "common/system/file.h"
#include "common/system/log.h"

enum {
    IGNORED_LINE_BYTES = 1500 /* Keeps a warning within one line of the log. */
};

struct settings *settings_create(const struct known_keys *known)
{
    struct settings *settings = must_alloc(sizeof *settings);
    if (known)
        settings->known = *known;
    pthread_mutex_init(&settings->change_lock, NULL);
    return settings;
}

void settings_free(struct settings *settings)
{
    if (!settings)
        return;
    for (size_t i = 0; i < settings->count; i += settings->rows[i].table->count)
        setting_table_free(settings->rows[i].table, settings->rows[i].config);
    for (size_t i = 0; i < settings->replaced_count; i++)
        free(settings->replaced[i]);
    pthread_mutex_destroy(&settings->change_lock);
    free(settings->replaced);
    free(settings->rows);
    free(settings->file);
    free(settings);
}

void settings_bind(struct settings *settings, const struct setting_table *table, void *config)
{
    struct error err;
    if (!setting_table_init(table, config, &err))
        assertion_failed(err.text, __FILE__, __LINE__);
    settings->rows =
        must_reserve(settings->rows, &settings->capacity, settings->count + table->count, sizeof *settings->rows);
    for (size_t i = 0; i < table->count; i++)
        settings->rows[settings->count++] =
            (struct bound_row){.row = &table->rows[i], .table = table, .config = config};
}

struct bound_row *settings_find(const struct settings *settings, struct slice key)
{
    for (size_t i = 0; i < settings->count; i++) {
        if (slice_equal(slice_of(settings->rows[i].row->key), key))
            return &settings->rows[i];
    }
    return NULL;
}

bool settings_has(const struct settings *settings, const char *key)
{
    return settings_find(settings, slice_of(key));
}

bool settings_given(const struct settings *settings, const char *key)
{
    const struct bound_row *bound = settings_find(settings, slice_of(key));
    return bound && bound->given;
}

static bool assign(struct settings *settings, struct slice key, struct slice text, bool given, size_t line_number,
                   struct error *err)
{
    for (size_t i = 0; i < settings->count; i++) {
        struct bound_row *bound = &settings->rows[i];
        struct setting_value value;
        if (!slice_equal(slice_of(bound->row->key), key))
            continue;
        if (!setting_parse(bound->row, text, &value, err))
            return false;
        free(setting_store(bound->row, bound->config, value));
        bound->given = given && text_trim(text).len > 0;
        bound->line_number = line_number;
    }
    return true;
}

bool settings_set(struct settings *settings, const char *key, const char *value, struct error *err)
{
    if (settings_has(settings, key))
        return assign(settings, slice_of(key), slice_of(value), true, 0, err);
    return settings_check_known(settings, slice_of(key), err) &&
           error_set(err, ERR_UNSUPPORTED, "%s has no effect on this server", key);
}

bool settings_derive(struct settings *settings, const char *key, struct error *err, const char *format, ...)
{
    ASSERT(settings_has(settings, key));
    if (settings_given(settings, key))
        return true;
    char text[SETTING_VALUE_BYTES_MAX + 2]; /* One byte over, so that a cut text is refused. */
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(text, sizeof text, format, arguments);
    va_end(arguments);
    return assign(settings, slice_of(key), slice_of(text), false, 0, err) ||
           error_wrap(err, "set %s, since its default does not work", key);
}

void settings_blame(const struct settings *settings, const char *key, struct error *err)
{
    const struct bound_row *bound = settings_find(settings, slice_of(key));
    ASSERT(bound);
    struct buffer value = {0};
    if (!bound->row->secret) {
        buffer_add_byte(&value, '=');
        setting_format(bound->row, bound->config, &value);
    }
    error_prefix(err, "%s%s", key, PRINTABLE(buffer_slice(&value)));
    if (bound->line_number)
        error_prefix(err, "%s:%zu", settings->file, bound->line_number);
    buffer_free(&value);
}

/* Keys that no table has */

static struct slice known_name(const char *entry)
{
    return (struct slice){(const uint8_t *)entry, strcspn(entry, "=")};
}

static const char *find_known(const struct known_keys *known, struct slice key)
{
    for (size_t i = 0; i < known->default_count; i++) {
        if (slice_equal(known_name(known->defaults[i]), key))
            return known->defaults[i];
    }
    return NULL;
}

static const struct refused_key *find_refused(const struct known_keys *known, struct slice key)
{
    for (size_t i = 0; i < known->refused_count; i++) {
        if (slice_equal(slice_of(known->refused[i].key), key))
            return &known->refused[i];
    }
    return NULL;
}

bool settings_check_known(const struct settings *settings, struct slice key, struct error *err)
{
    const struct known_keys *known = &settings->known;
    if (find_known(known, key) || find_refused(known, key))
        return true;
    struct suggestion near = suggest_start(key);
    for (size_t i = 0; i < settings->count; i++)
        suggest_offer(&near, slice_of(settings->rows[i].row->key));
    for (size_t i = 0; i < known->refused_count; i++)
        suggest_offer(&near, slice_of(known->refused[i].key));
    for (size_t i = 0; i < known->default_count; i++)
        suggest_offer(&near, known_name(known->defaults[i]));
    return setting_unknown(&near, err);
}

static void warn_of_ignored(const char *path, struct buffer *names)
{
    if (names->len > 0)
        log_write(NULL, LEVEL_WARN, "%s: these settings have no effect here: %.*s", path,
                  SLICE_ARGS(buffer_slice(names)));
    names->len = 0;
}

static bool review_unbound(const struct settings *settings, const char *path, const struct settings_line *line,
                           struct buffer *ignored, struct error *err)
{
    const struct refused_key *refused = find_refused(&settings->known, line->key);
    const char *known = find_known(&settings->known, line->key);
    if (!settings_check_known(settings, line->key, err)) {
        log_write(NULL, LEVEL_WARN, "%s:%zu: %s", path, line->first_number, err->text);
    } else if (refused) {
        if (line->value.len > 0 && !text_equal_any_case(line->value, slice_of(refused->harmless)))
            return error_set(err, ERR_UNSUPPORTED, "%s=%s: %s", refused->key, PRINTABLE(line->value), refused->reason);
    } else if (line->value.len > 0 && known[line->key.len] == '=' &&
               !text_equal_any_case(line->value, slice_of(known + line->key.len + 1))) {
        if (ignored->len > IGNORED_LINE_BYTES)
            warn_of_ignored(path, ignored);
        buffer_printf(ignored, "%s%.*s", ignored->len ? ", " : "", SLICE_ARGS(line->key));
    }
    return true;
}

/* Loading */

struct source {
    const char *path;
    const char *prefix; /* Of all the keys of a further file; NULL for the main one. */
    struct settings_text text;
    struct buffer ignored;
};

static bool has_comment(struct slice value)
{
    for (size_t i = 1; i < value.len; i++)
        if (value.data[i] == '#' && (value.data[i - 1] == ' ' || value.data[i - 1] == '\t'))
            return true;
    return false;
}

static bool is_quoted(struct slice value)
{
    return value.len >= 2 && (value.data[0] == '"' || value.data[0] == '\'') &&
           value.data[value.len - 1] == value.data[0];
}

static const char *doubt_about(struct slice value, enum text_encoding encoding)
{
    if (has_comment(value))
        return "includes the # and what follows; a comment needs a line of its own";
    if (is_quoted(value))
        return "includes its quotes";
    bool is_ascii = true;
    for (size_t i = 0; i < value.len; i++)
        is_ascii &= value.data[i] < 0x80;
    if (!is_ascii && encoding == ENCODING_GBK)
        return "was read as GBK; if that is wrong, save the file as UTF-8";
    if (!is_ascii && encoding == ENCODING_LATIN1)
        return "was read as ISO 8859-1; if that is wrong, save the file as UTF-8";
    return NULL;
}

/* A doubtful value stands as Java reads it, since a store or a broker may have gone by that name for years. */
static bool apply_value(struct settings *settings, const struct source *source, const struct settings_line *line,
                        struct error *err)
{
    if (line->value.len == 0)
        return true;
    if (!assign(settings, line->key, line->value, true, source->prefix ? 0 : line->first_number, err))
        return false;
    const char *doubt = doubt_about(line->value, source->text.encoding);
    if (doubt)
        log_write(NULL, LEVEL_WARN, "%s:%zu: %s %s", source->path, line->first_number, PRINTABLE(line->key), doubt);
    return true;
}

static bool apply_line(struct settings *settings, struct source *source, const struct settings_line *line,
                       struct error *err)
{
    const struct settings_line *last = settings_text_find(&source->text, line->key);
    if (last != line) {
        if (!slice_equal(last->value, line->value))
            log_write(NULL, LEVEL_WARN, "%s:%zu: %s is set again in line %zu, which wins", source->path,
                      line->first_number, PRINTABLE(line->key), last->first_number);
        return true;
    }
    if (source->prefix && !slice_starts_with(line->key, slice_of(source->prefix))) {
        log_write(NULL, LEVEL_WARN, "%s:%zu: %s has no effect in this file, which takes only %s*", source->path,
                  line->first_number, PRINTABLE(line->key), source->prefix);
        return true;
    }
    return settings_find(settings, line->key) ? apply_value(settings, source, line, err)
                                              : review_unbound(settings, source->path, line, &source->ignored, err);
}

static bool apply_text(struct settings *settings, struct source *source, struct slice raw, struct error *err)
{
    if (!settings_text_parse(raw, &source->text, err)) {
        struct error cause = *err;
        return error_set(err, cause.kind, "%s:%s", source->path, cause.text);
    }
    bool valid = true;
    for (size_t i = 0; valid && i < source->text.count; i++) {
        const struct settings_line *line = &source->text.lines[i];
        valid = apply_line(settings, source, line, err) || error_wrap(err, "%s:%zu", source->path, line->first_number);
    }
    if (valid)
        warn_of_ignored(source->path, &source->ignored);
    buffer_free(&source->ignored);
    settings_text_free(&source->text);
    return valid;
}

static bool load(struct settings *settings, struct source *source, struct error *err)
{
    struct buffer raw = {0};
    bool loaded =
        (file_read(source->path, SETTINGS_TEXT_BYTES_MAX, &raw, err) || error_wrap(err, "read the settings")) &&
        apply_text(settings, source, buffer_slice(&raw), err);
    buffer_free(&raw);
    return loaded;
}

bool settings_load(struct settings *settings, const char *path, struct error *err)
{
    ASSERT(!settings->file);
    settings->file = must_copy(slice_of(path));
    return load(settings, &(struct source){.path = settings->file}, err);
}

bool settings_load_further(struct settings *settings, const char *path, const char *prefix, struct error *err)
{
    char *copy = must_copy(slice_of(path)); /* It may be a setting that the file replaces. */
    bool loaded = load(settings, &(struct source){.path = copy, .prefix = prefix}, err);
    free(copy);
    return loaded;
}
