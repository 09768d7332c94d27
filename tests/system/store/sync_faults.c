/* Preloaded into a broker, makes the syncs of its commit log wait while $SYNC_FAULTS/hold exists, and fail once if
 * $SYNC_FAULTS/fail does. A sync that waits shows it by creating $SYNC_FAULTS/held. */
#include <errno.h>
#include <fcntl.h>
#include <limits.h>
#include <stdbool.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/syscall.h>
#include <unistd.h>

static const char *flag(char path[static PATH_MAX], const char *name)
{
    snprintf(path, PATH_MAX, "%s/%s", getenv("SYNC_FAULTS"), name);
    return path;
}

static bool may_sync(void)
{
    char path[PATH_MAX];
    while (access(flag(path, "hold"), F_OK) == 0) {
        close(open(flag(path, "held"), O_WRONLY | O_CREAT, 0600));
        usleep(5000);
    }
    bool fails = unlink(flag(path, "fail")) == 0;
    errno = EIO;
    return !fails;
}

int fdatasync(int fildes)
{
    char link[64], target[PATH_MAX] = "";
    snprintf(link, sizeof link, "/proc/self/fd/%d", fildes);
    bool is_log = readlink(link, target, sizeof target - 1) > 0 && strstr(target, "/commitlog/");
    return !is_log || may_sync() ? (int)syscall(SYS_fdatasync, fildes) : -1;
}

int msync(void *addr, size_t len, int flags)
{
    return may_sync() ? (int)syscall(SYS_msync, addr, len, flags) : -1;
}
