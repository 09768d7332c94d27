#include "admin/watch/doctor.h"

#include "admin/output/format.h"

static const struct check {
    const char *name, *subject;
    void (*run)(struct doctor *doctor);
} checks[] = {
    {"nameServers", "name servers answer and agree", doctor_check_name_servers},
    {"addresses", "brokers answer where they advertise", doctor_check_addresses},
    {"disks", "disks have room", doctor_check_disks},
    {"replication", "slaves keep up with a master", doctor_check_replication},
    {"clientIds", "client ids are unique", doctor_check_client_ids},
    {"subscriptions", "members of a group subscribe alike", doctor_check_subscriptions},
    {"queues", "every queue has a reader", doctor_check_queues},
    {"lag", "consumers keep up", doctor_check_lag},
};

void doctor_find(struct doctor *doctor, enum severity severity, const char *finding, const char *remedy)
{
    if (!rows_find(doctor->findings, "finding", finding))
        rows_add(doctor->findings, ROW(PAIR("severity", severity == SEVERITY_PROBLEM ? "problem" : "warning"),
                                       PAIR("finding", finding), PAIR("remedy", remedy)));
}

void doctor_unchecked(struct doctor *doctor, const struct error *err)
{
    doctor_find(doctor, SEVERITY_WARNING, SENTENCE("Could not check: %s.", err->text),
                "Run doctor again when that server answers, as a user who may read the cluster.");
}

static void show_check(const struct check *check, const char *status, const json_t *findings)
{
    static const struct column columns[] = {
        {"status", "RESULT", CELL_STATUS, 7}, {"subject", "CHECK", CELL_TEXT, 0}, {0}};
    if (!output_is_json())
        output_stream(columns, ROW(PAIR("status", status), PAIR("subject", check->subject)));
    FOR_EACH_ITEM(finding, findings) {
        output_note("         - %s", text_in(finding, "finding"));
        output_note("           Fix: %s", text_in(finding, "remedy"));
    }
}

static bool examine(struct run *run, struct error *err)
{
    json_auto_t *namesrvs = NULL, *results = json_array(), *counts = json_object();
    json_auto_t *brokers = json_array(), *serving = json_array(), *progress = json_array(), *groups = json_object();
    struct doctor doctor = {.run = run, .brokers = brokers, .serving = serving, .progress = progress, .groups = groups};
    if (!namesrvs_list(run, &namesrvs, err))
        return false;
    for (size_t i = 0; i < ARRAY_LEN(checks); i++) {
        json_auto_t *findings = doctor.findings = json_array();
        bool can_run = i == 0 || json_array_size(i == 1 ? brokers : serving);
        if (can_run)
            checks[i].run(&doctor);
        const char *status = !can_run                                     ? "skipped"
                             : rows_find(findings, "severity", "problem") ? "problem"
                             : json_array_size(findings)                  ? "warning"
                                                                          : "ok";
        show_check(&checks[i], status, findings);
        rows_add(results, ROW(PAIR("check", checks[i].name), PAIR("status", status), PAIR("findings", findings)));
        FOR_EACH_ITEM(finding, findings)
            row_add_int(counts, text_in(finding, "severity"), 1);
    }
    output_heading("%s, %s", COUNTED(int_in(counts, "problem"), "problem"),
                   COUNTED(int_in(counts, "warning"), "warning"));
    output_data(NULL, json_incref(results));
    if (int_in(counts, "problem"))
        run_set_failed(run);
    return true;
}

static const struct command commands[] = {
    {.name = "doctor",
     .summary = "Look for the usual causes of an outage",
     .details =
         "It changes nothing, and gives a remedy with each finding. Run it where the clients run, as it tests the "
         "brokers' addresses from there. The exit status is 1 if it finds a problem, and 0 for warnings alone.",
     .example = "-n '10.0.0.1:9876;10.0.0.2:9876'",
     .flags = FLAGS({0, "lag", FLAG_INT, .help = "A lag below this is no concern.", .initial = "1000", .min = 1},
                    {0, "watch", FLAG_DURATION, .help = "How long to watch a higher lag. Consumers commit every 5s.",
                     .initial = "6s"},
                    {0, "diskPercent", FLAG_INT, .help = "Warn of a disk this full.", .initial = "75", .max = 100}),
     .run = examine},
    {0},
};

const struct command_group doctor_commands = {"Watching", commands};
