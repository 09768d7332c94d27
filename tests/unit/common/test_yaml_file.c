#include "common/settings/yaml_file.h"
#include "tests/unit/unit.h"

START_TEST(every_way_of_saving_gives_the_same_value)
{
    const struct slice texts[] = {
        SLICE("key: é\n"),
        SLICE("\xEF\xBB\xBFkey: é\r\n"),
        SLICE("# c\rkey: é\r"),
        SLICE("\xFF\xFEk\0e\0y\0:\0 \0\xE9\0"),
        SLICE("# \xD5\xCB\xBA\xC5\nkey: \xA8\xA6\n"),
        SLICE("\u00A0key:\u00A0é\n"),
        SLICE("---\nkey: \"\\u00e9\"\t# c\n---\n"),
    };
    for (size_t i = 0; i < ARRAY_LEN(texts); i++) {
        yaml_document_t yaml;
        struct error err;
        CHECK_OK(yaml_file_parse("a.yml", texts[i], &yaml, &err));
        CHECK_SLICE(yaml_node_text(yaml_document_get_node(&yaml, 2)), "key");
        CHECK_SLICE(yaml_node_text(yaml_document_get_node(&yaml, 3)), "é");
        yaml_document_delete(&yaml);
    }
}
END_TEST

START_TEST(a_value_keeps_its_no_break_space)
{
    yaml_document_t yaml;
    struct error err;
    CHECK_OK(yaml_file_parse("a.yml", SLICE("key: 'a:\u00A0b'"), &yaml, &err));
    CHECK_SLICE(yaml_node_text(yaml_document_get_node(&yaml, 3)), "a:\u00A0b");
    yaml_document_delete(&yaml);
}
END_TEST

START_TEST(a_fault_names_its_line_and_cause)
{
    const char *const cases[][2] = {
        {"a: 1\n---\nb: 2\n", "a.yml:2: a second document"},
        {"a:\n\t- 1\n", "not tabs"},
        {"a: 1\nb: 2\nc: \x01\n", "a.yml:3: control characters"},
    };
    for (size_t i = 0; i < ARRAY_LEN(cases); i++) {
        yaml_document_t yaml;
        struct error err;
        CHECK_FAILS(yaml_file_parse("a.yml", slice_of(cases[i][0]), &yaml, &err), cases[i][1]);
    }
}
END_TEST

UNIT_TESTS(every_way_of_saving_gives_the_same_value, a_value_keeps_its_no_break_space, a_fault_names_its_line_and_cause)
