#include "common/base/version.h"

const char product_version[] = RMQ_VERSION;
