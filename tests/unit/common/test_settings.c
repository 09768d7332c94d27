#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>

#include "common/settings/settings.h"
#include "common/system/file.h"
#include "tests/unit/unit.h"

enum mode {
    MODE_FAST,
    MODE_SAFE
};

static struct config {
    _Atomic int32_t hours;
    _Atomic bool creates;
    char *_Atomic name;
    enum mode mode;
    char *folder, *password;
} config;

// clang-format off
static const struct setting rows[] = {
    {.key = "reservedHours", LIVE_FIELD(struct config, hours), .initial = "72", .min = 1, .max = 999, .unit = "hours"},
    {.key = "autoCreate", LIVE_FIELD(struct config, creates), .initial = "true"},
    {.key = "name", LIVE_FIELD(struct config, name), .important = true},
    {.key = "mode", FIELD(struct config, mode), CHOICES("FAST", "SAFE")},
    {.key = "folder", FIELD(struct config, folder), .initial = "~/store", .path = true},
    {.key = "password", FIELD(struct config, password), .secret = true},
};
// clang-format on
static const struct setting_table table = SETTING_TABLE("Test", rows);
static const char *const defaults[] = {"poolSize=8"};
static const struct refused_key refused[] = {{"mirror", "false", "there is one copy"}, {"mode", "FAST", "claimed"}};

static struct settings *settings;
static struct error err;
static char path[PATH_MAX];

static bool load(struct slice text)
{
    settings_free(settings);
    setenv("HOME", "/home/me", 1);
    settings = settings_create(&(struct known_keys){defaults, ARRAY_LEN(defaults), refused, ARRAY_LEN(refused)});
    settings_bind(settings, &table, &config);
    if (!path[0])
        CHECK_OK(file_path(path, &err, "%s/a.conf", unit_folder()));
    CHECK_OK(file_replace(path, text, FILE_NO_BACKUP, &err));
    return settings_load(settings, path, &err);
}

static void check_file(struct slice expected)
{
    struct buffer text = {0};
    CHECK_OK(file_read(path, MIB, &text, &err));
    ck_assert_msg(slice_equal(buffer_slice(&text), expected), "the file holds %.*s", SLICE_ARGS(buffer_slice(&text)));
    buffer_free(&text);
}

START_TEST(javas_syntax_is_read_as_java_reads_it)
{
    static const char *const cases[][2] = {
        {"name=a", "a"},
        {"  name : a b \t\r\n", "a b"},
        {"name a=b", "a=b"},
        {"name==a", "=a"},
        {"name=x\rname=a\r", "a"},
        {"#name=x\\\nname=a\n!name=y", "a"},
        {"name=a\\\r\n    #b\\\\\nmode=FAST", "a#b\\"},
        {"na\\me=a # b", "a # b"},
        {"name=\\u00e9\\uD83D\\uDE00\\tz", "é😀\tz"},
        {"name=a\\", "a"},
        {"name\u00A0=\u3000a\u200B", "a"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        CHECK_OK(load(slice_of(cases[i][0])));
        ck_assert_str_eq(config.name, cases[i][1]);
    }
}
END_TEST

START_TEST(every_encoding_gives_the_same_value)
{
    const struct slice files[] = {
        SLICE("name=中\n"),
        SLICE("\xEF\xBB\xBFname=中"),
        SLICE("#\x81\x5C\nname=\xD6\xD0\r\n"),
        SLICE("#caf\xE9\nname=中"),
        SLICE("\xFF\xFEn\0a\0m\0e\0=\0\x2D\x4E\r\0\n\0"),
        SLICE("\xFE\xFF\0n\0a\0m\0e\0=\x4E\x2D"),
        SLICE("n\0a\0m\0e\0=\0\x2D\x4E"),
    };
    for (size_t i = 0; i < ARRAY_LEN(files); i++) {
        CHECK_OK(load(files[i]));
        ck_assert_str_eq(config.name, "中");
    }
}
END_TEST

START_TEST(empty_values_keep_the_defaults_and_are_not_given)
{
    CHECK_OK(load(SLICE("reservedHours=\nautoCreate \nmirror=\nmode=safe \nnonsense=1\npoolSize=9")));
    CHECK(config.hours == 72 && config.creates && config.mode == MODE_SAFE && !config.name);
    CHECK(!settings_given(settings, "reservedHours") && settings_given(settings, "mode"));
    ck_assert_str_eq(config.folder, "/home/me/store");
    CHECK_OK(settings_derive(settings, "reservedHours", &err, "5") && settings_derive(settings, "mode", &err, "FAST"));
    CHECK(config.hours == 5 && config.mode == MODE_SAFE);
    CHECK_FAILS(settings_reject(settings, "mode", &err, "too slow"), "a.conf:4: mode=SAFE: too slow");
}
END_TEST

START_TEST(a_bad_value_names_file_line_and_key)
{
    CHECK_FAILS(load(SLICE("\n\nreservedHours=0")),
                "a.conf:3: reservedHours=0: expected a whole number of hours from 1");
    CHECK_FAILS(load(SLICE("reservedHours=3 # days")), "a comment needs a line of its own");
    CHECK_FAILS(load(SLICE("autoCreate=yes")), "a.conf:1: autoCreate=yes: expected false or true");
    CHECK_FAILS(load(SLICE("mode=SLOW")), "expected FAST or SAFE");
    CHECK_FAILS(load(SLICE("#\nmirror=TRUE")), "a.conf:2: mirror=TRUE: there is one copy");
    CHECK_FAILS(load(SLICE("folder=c:\\users")), "a.conf:1: folder: \\u must start a character");
    CHECK_FAILS(load(SLICE("folder=c:\\temp")), "control code");
    CHECK_FAILS(load(SLICE("name=a\n\0\0\0")), "a.conf:2: there are zero bytes");
    CHECK_FAILS(load(SLICE("\0\0\0\0")), "zero bytes");
    CHECK_FAILS(setting_table_set(&table, &config, SLICE("reservedhuors"), SLICE("1"), &err), "mean \"reservedHours\"");
}
END_TEST

START_TEST(what_is_printed_loads_again_and_has_no_secret)
{
    struct buffer text = {0};
    CHECK_OK(load(SLICE("password=hidden\nname=é\\\\\\n😀")));
    settings_print(settings, SETTINGS_ALL, &text);
    CHECK_SLICE(buffer_slice(&text), "autoCreate=true\nfolder=/home/me/store\nmode=FAST\n"
                                     "name=\\u00E9\\\\\\u000A\\uD83D\\uDE00\nreservedHours=72\n");
    CHECK_OK(load(buffer_slice(&text)));
    ck_assert_str_eq(config.name, "é\\\n😀");
    buffer_free(&text);
}
END_TEST

static void count_call(void *count)
{
    ++*(int *)count;
}

START_TEST(a_change_is_all_or_nothing)
{
    int calls = 0;
    CHECK_OK(load(SLICE("name=old\n")));
    settings_watch(settings, count_call, &calls);
    CHECK_FAILS(settings_change(settings, SLICE("name=new\nreservedHours=x"), &err), "reservedHours=x");
    CHECK_FAILS(settings_change(settings, SLICE("name=new\nreservedHours="), &err), "needs a value");
    CHECK_FAILS(settings_change(settings, SLICE("name=new\nnmae=x"), &err), "did you mean \"name\"");
    CHECK_FAILS(settings_change(settings, SLICE("name=new\npoolSize=2"), &err), "no effect");
    CHECK_FAILS(settings_change(settings, SLICE("name=new\nfolder=/etc"), &err), "cannot change at run time");
    ck_assert_int_eq(err.code, 16);
    char temporary[PATH_MAX];
    CHECK(file_path(temporary, &err, "%s.tmp", path) && mkdir(temporary, 0700) == 0);
    CHECK_FAILS(settings_change(settings, SLICE("name=new"), &err), "nothing was changed");
    check_file(SLICE("name=old\n"));
    const char *old = config.name;
    CHECK(calls == 0 && remove(temporary) == 0);
    CHECK_OK(settings_change(settings, SLICE("name=new\\nfolder=/etc"), &err));
    CHECK(calls == 1 && strcmp(old, "old") == 0);
    check_file(SLICE("name=new\\u000Afolder=/etc\n"));
}
END_TEST

START_TEST(a_change_rewrites_only_its_own_lines)
{
    const struct slice cases[][2] = {
        {SLICE("# \xD6\xD0\r\nname : a\\\r\n  b\r\n\r\nother = 1 \r\n"),
         SLICE("# \xD6\xD0\r\nname=z\r\n\r\nother = 1 \r\n")},
        {SLICE("\xEF\xBB\xBFname=a\n#name=b\nname=c"), SLICE("\xEF\xBB\xBFname=z\n#name=b\nname=z")},
        {SLICE("other=1"), SLICE("other=1\nname=z\n")},
        {SLICE("other=1\\\n"), SLICE("other=1\\\n\nname=z\n")},
        {SLICE("\xFF\xFE#\0\x0A\x4E\r\0\n\0"), SLICE("\xFF\xFE#\0\x0A\x4E\r\0\n\0n\0a\0m\0e\0=\0z\0\r\0\n\0")},
        {SLICE(""), SLICE("name=z\n")},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        CHECK_OK(load(cases[i][0]) && settings_change(settings, SLICE("name=z\n"), &err));
        check_file(cases[i][1]);
        CHECK_OK(load(cases[i][1]));
        ck_assert_str_eq(config.name, "z");
    }
}
END_TEST

UNIT_TESTS(javas_syntax_is_read_as_java_reads_it, every_encoding_gives_the_same_value,
           empty_values_keep_the_defaults_and_are_not_given, a_bad_value_names_file_line_and_key,
           what_is_printed_loads_again_and_has_no_secret, a_change_is_all_or_nothing,
           a_change_rewrites_only_its_own_lines)
