/* Pulls. A selector serves a pull from resident pages straight into the connection's output. One that needs the disk,
 * or a group that must be created, goes to the pull pool; one that finds nothing is parked. */
#pragma once

#include "broker/pull/parked.h"

request_handler handle_pull;
pull_retry pull_try_again;
