#include "broker/filter/allowed.h"

#include "remoting/codes.h"

bool filter_check_sql_allowed(const struct broker *broker, struct error *err)
{
    return broker->config.sql_filters ||
           error_refuse(err, RESP_SYSTEM_ERROR,
                        "The broker does not support consumer to filter message by SQL92: "
                        "set enablePropertyFilter=true");
}

bool filter_compile_allowed(struct broker *broker, struct slice type, struct slice expression, struct filter **out,
                            struct error *err)
{
    if (slice_equal(type, SLICE("SQL92")) && !filter_check_sql_allowed(broker, err))
        return false;
    return filter_cache_get(broker->filters, type, expression, out, err) ||
           error_refuse(err, RESP_SUBSCRIPTION_PARSE_FAILED, "%s", err->text);
}
